//! Checks that PCR 11 of the guest's TPM has the value that is predicted from the UKI.

use ksbake_uki::Pcr;

use crate::vm::probe::Sections;
use crate::vm::report::Check;

const NAME: &str = "pcr-11";

/// `predicted` is the value after the stub's measurements, or the reason why it cannot be predicted.
pub(in crate::vm) fn check(facts: &Sections, predicted: &Result<Pcr, String>) -> Check {
    let actual = facts.text("pcr-11").to_lowercase();
    let predicted = match predicted {
        Err(reason) => return Check::skipped(NAME, reason),
        Ok(_) if actual.is_empty() => return Check::skipped(NAME, "the kernel shows no TPM"),
        Ok(pcr) => pcr,
    };
    // The boot phases that are measured depend on the units in the initrd and the system, so every subset is tried.
    let paths = (0..1 << Pcr::PHASES.len()).map(|set| {
        let phases = Pcr::PHASES.iter().enumerate().filter(|(index, _)| set >> index & 1 == 1);
        phases.map(|(_, phase)| *phase).collect::<Vec<_>>().join(":")
    });
    match paths.into_iter().find(|path| hex::encode(predicted.after(path).value()) == actual) {
        Some(path) if path.is_empty() => Check::passed(NAME, format!("as predicted: {actual}")),
        Some(path) => Check::passed(NAME, format!("as predicted after {path}: {actual}")),
        None => Check::failed(NAME, format!("{actual} follows from no phase of this UKI")),
    }
}

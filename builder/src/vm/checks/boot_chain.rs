//! Checks that the guest booted under Secure Boot, through the signed UKI.

use crate::formats::text::utf16;
use crate::vm::probe::Sections;
use crate::vm::report::Check;

/// efivarfs puts a variable's attributes before its value.
const ATTRIBUTE_BYTES: usize = 4;

/// The signer and the contents of the UKI, with which the booted guest is compared.
pub(in crate::vm) struct Signed {
    /// The signer's certificate, in DER.
    pub(in crate::vm) certificate: Vec<u8>,
    pub(in crate::vm) cmdline: String,
    /// The value of PCR 11 after the stub's measurements, or the reason why it cannot be predicted.
    pub(in crate::vm) pcr: Result<ksbake_uki::Pcr, String>,
}

pub(in crate::vm) fn check(facts: &Sections, signed: &Signed) -> [Check; 6] {
    [
        Check::of("secure-boot", secure_boot(facts)),
        Check::of("mok", mok(facts, &signed.certificate)),
        Check::of("stub", stub(facts)),
        Check::of("command-line", command_line(facts, &signed.cmdline)),
        Check::of("lockdown", lockdown(facts)),
        super::measurement::check(facts, &signed.pcr),
    ]
}

fn variable(facts: &Sections, name: &str) -> Vec<u8> {
    facts.bytes(name).get(ATTRIBUTE_BYTES..).unwrap_or_default().to_vec()
}

fn secure_boot(facts: &Sections) -> Result<String, String> {
    match (&variable(facts, "SecureBoot")[..], &variable(facts, "MokSBStateRT")[..]) {
        ([1], [1]) => Err("on in the firmware, but shim's validation is turned off".into()),
        ([1], _) => Ok("on".into()),
        ([], _) => Err("the guest sees no SecureBoot variable".into()),
        _ => Err("off".into()),
    }
}

fn mok(facts: &Sections, certificate: &[u8]) -> Result<String, String> {
    if facts.bytes("MokListRT").windows(certificate.len()).any(|bytes| bytes == certificate) {
        Ok("the certificate is in shim's list".into())
    } else {
        Err("the certificate is not in shim's list".into())
    }
}

fn stub(facts: &Sections) -> Result<String, String> {
    match utf16(&variable(facts, "StubInfo")).replace(char::is_control, "") {
        name if name.is_empty() => Err("the kernel was not started from a UKI".into()),
        name => Ok(format!("started by {name}")),
    }
}

fn command_line(facts: &Sections, signed: &str) -> Result<String, String> {
    // The stub turns control characters into spaces and trims the ends.
    let signed = signed.replace(|c: char| c.is_ascii_control(), " ");
    match (facts.text("cmdline"), signed.trim()) {
        (booted, signed) if booted == signed => Ok(format!("as signed: {signed}")),
        (booted, signed) => Err(format!("not the signed one\nsigned: {signed}\nbooted: {booted}")),
    }
}

fn lockdown(facts: &Sections) -> Result<String, String> {
    let modes = facts.text("lockdown");
    match modes.split_once('[').and_then(|(_, rest)| rest.split_once(']')) {
        Some((mode @ ("integrity" | "confidentiality"), _)) => Ok(mode.into()),
        Some(_) => Err("off".into()),
        None => Err("the kernel reports no lockdown mode".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::report::Outcome;

    const GOOD: &str = "@@ SecureBoot\nBgAAAAE=\n@@ MokListRT\nLi5DRVJULi4=\n@@ StubInfo\nBgAAAHMAZAAAAA==\n\
        @@ cmdline\nroot=/dev/a ro\n@@ lockdown\nnone [integrity] confidentiality\n";

    fn failed(output: &str) -> Vec<&'static str> {
        let signed = Signed {
            certificate: b"CERT".into(),
            cmdline: "root=/dev/a ro\n\0".into(),
            pcr: Err(String::new()),
        };
        let checks = check(&Sections::parse(output), &signed);
        checks
            .iter()
            .filter(|check| check.outcome == Outcome::Failed)
            .map(|check| check.name)
            .collect()
    }

    #[test]
    fn each_fault_fails_its_own_check() {
        let cases: [(&str, &[&str]); 7] = [
            ("", &[]),
            ("@@ SecureBoot\nBgAAAAA=", &["secure-boot"]),
            ("@@ MokSBStateRT\nBgAAAAE=", &["secure-boot"]),
            ("@@ MokListRT\nLi5PVEhFUi4u", &["mok"]),
            ("@@ StubInfo", &["stub"]),
            ("@@ cmdline\nroot=/dev/a ro init=/bin/sh", &["command-line"]),
            ("@@ lockdown\n[none] integrity confidentiality", &["lockdown"]),
        ];
        for (change, expected) in cases {
            assert_eq!(failed(&format!("{GOOD}{change}")), expected, "{change}");
        }
    }

    #[test]
    fn silence_passes_nothing() {
        assert_eq!(failed("").len(), 5);
    }
}

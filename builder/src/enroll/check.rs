//! Audits a change of a machine's variables before it is written. The machine must still boot, and its TPM must still
//! unlock its disk.

use anyhow::{Context, Result, bail, ensure};
use ksbake_signing::VariableStore;

use crate::audit::links::Chain;
use crate::audit::{Prediction, predict};
use crate::firmware::variables::{self, List};
use crate::firmware::{self, Request, request};
use crate::host::ui;
use crate::image::{Image, root};

/// The PCRs in which the firmware records its own keys, and shim its lists.
pub(super) const FIRMWARE_PCR: u8 = 7;
const SHIM_PCR: u8 = 14;

pub(super) struct Edit<'a> {
    pub(super) before: &'a VariableStore,
    pub(super) after: &'a VariableStore,
}

impl Edit<'_> {
    /// Fails if the edit harms the machine on `disk`. Without that disk, a machine that has run may only gain trust.
    pub(super) fn check(&self, disk: Result<&Image, &anyhow::Error>) -> Result<()> {
        let error = match disk {
            Ok(disk) => return self.check_on(disk),
            Err(error) => error,
        };
        let takes_trust = self.loses_from(List::Mok)? || self.changes(List::MokX)?;
        ensure!(
            !firmware::has_run(self.before) || !(takes_trust || self.changes_firmware_keys()?),
            "this change could keep the machine from booting, and {error:#}; name its disk with --image"
        );
        Ok(())
    }

    fn check_on(&self, disk: &Image) -> Result<()> {
        let (old, new) = (next_boots(disk, self.before)?, next_boots(disk, self.after)?);
        for (old, new) in old.iter().zip(&new) {
            let was_refused = matches!(old.prediction, Prediction::Refused { .. });
            if let (false, Prediction::Refused { path, reason, .. }) =
                (was_refused, &new.prediction)
            {
                bail!("the machine would no longer boot: {path} would be refused, as {reason}");
            }
        }
        let ([_, old], [_, new]) = (old, new);
        match &new.prediction {
            Prediction::Refused { path, reason, .. } => {
                ui::warn(format!("the machine still does not boot: {path} is refused, as {reason}"))
            }
            Prediction::Unknown { reason } if new.prediction != old.prediction => {
                ui::warn(format!("the machine may no longer boot: {reason}"))
            }
            _ => {}
        }

        // PCR 7 also records the entries that admit the programs. A machine that did not boot has nothing to lose.
        let is_admitted_otherwise = matches!(old.prediction, Prediction::Boots { .. })
            && authorities(&old) != authorities(&new);
        let mut pcrs = Vec::new();
        pcrs.extend(
            (is_admitted_otherwise || self.changes_firmware_keys()?).then_some(FIRMWARE_PCR),
        );
        pcrs.extend((self.changes(List::Mok)? || self.changes(List::MokX)?).then_some(SHIM_PCR));
        ensure!(
            !is_bound_to(disk, &pcrs)?,
            "the TPM would no longer unlock the machine's disk; run `sudo ksbake-boot tpm-suspend` in the machine, and try again"
        );
        Ok(())
    }

    /// A requested machine key in KEK does not count, because `ksbake-boot` has sealed the disk's key to that value too.
    fn changes_firmware_keys(&self) -> Result<bool> {
        let requests = request::pending(self.before)?.into_iter();
        let requested = requests.filter(|(request, _)| *request == Request::MachineKey);
        let foreseen =
            List::Kek.read(self.before)?.into_iter().chain(requested.map(|(_, key)| key));
        let is_kek_foreseen = !self.changes(List::Kek)? || foreseen.eq(List::Kek.read(self.after)?);
        Ok(!is_kek_foreseen
            || self.changes(List::Pk)?
            || self.changes(List::Db)?
            || self.changes(List::Dbx)?
            || variables::secure_boot(self.before) != variables::secure_boot(self.after))
    }

    fn changes(&self, list: List) -> Result<bool> {
        Ok(list.read(self.before)? != list.read(self.after)?)
    }

    fn loses_from(&self, list: List) -> Result<bool> {
        let kept = list.read(self.after)?;
        Ok(list.read(self.before)?.iter().any(|old| kept.iter().all(|new| new.data != old.data)))
    }
}

/// Predicts the next boot, and the one after it, which no longer has the choices that hold only once.
pub(super) fn next_boots(disk: &Image, store: &VariableStore) -> Result<[Chain; 2]> {
    Ok([predict(disk, store, "")?, predict(disk, &request::after_one_boot(store)?, "")?])
}

pub(super) fn is_bound_to(disk: &Image, pcrs: &[u8]) -> Result<bool> {
    root::is_bound_to(&*disk.disk, pcrs)
        .with_context(|| format!("cannot read {}", disk.path().display()))
}

fn authorities(chain: &Chain) -> Vec<String> {
    let references = chain.default_path().filter_map(|link| link.check.admitted_by.as_ref());
    references.map(|reference| format!("{} {}", reference.list, reference.identity())).collect()
}

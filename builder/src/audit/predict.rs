//! Runs the model of the boot, and runs it again with each assumption that it has made turned round.

use anyhow::Result;
use ksbake_signing::VariableStore;

use super::chain::{Assumption, Disk, Walker};
use super::links::{Chain, Prediction};
use super::sbat;
use crate::firmware::variables;
use crate::host::interrupt;
use crate::image::Image;

/// Predicts the boot of `image` under `store`. `smbios` holds the kernel arguments that the hypervisor adds.
pub(crate) fn predict(image: &Image, store: &VariableStore, smbios: &str) -> Result<Chain> {
    image.with_volumes(|volumes| {
        let disk = Disk::new(&*image.disk, volumes, store)?;
        let mut walker = Walker::new(&disk, store, smbios, None);
        let boot = walker.power_on()?;
        let mut prediction = boot.prediction;
        for assumption in walker.assumed {
            let other = Walker::new(&disk, store, smbios, Some(assumption)).power_on()?;
            prediction = reconcile(prediction, &other.prediction, assumption);
        }
        // An interruption must not pass for a file that GRUB cannot read.
        interrupt::check()?;
        let chain = Chain {
            prediction,
            secure_boot: variables::secure_boot(store),
            sbat_level: sbat::describe(&walker.sbat_level),
            first: boot.chain,
            passed_over: boot.passed_over,
            unsigned: walker.unsigned,
            trusted_signers: Vec::new(),
            off_reason: walker.off_reason,
        };
        // The list is of other signers, so it omits the enrolled entry that admits the chain's last program.
        let last_admitted_by =
            chain.default_path().filter_map(|link| link.check.admitted_by.as_ref()).last();
        walker.signers.retain(|signer| {
            last_admitted_by.is_none_or(|own| own.source.is_none() || !signer.is_same(own))
        });
        Ok(Chain { trusted_signers: walker.signers, ..chain })
    })
}

/// Keeps `prediction` if the boot ends in the same way when `assumption` is false.
fn reconcile(prediction: Prediction, other: &Prediction, assumption: Assumption) -> Prediction {
    let describe = |prediction: &Prediction| match prediction {
        Prediction::Boots { command_line } => format!("boots with {command_line:?}"),
        _ => prediction.describe(),
    };
    match (&prediction, other) {
        (Prediction::Unknown { .. }, _)
        | (Prediction::Refused { .. }, Prediction::Refused { .. }) => prediction,
        _ if prediction == *other => prediction,
        _ => {
            let (question, one, other) =
                (assumption.question(), describe(&prediction), describe(other));
            Prediction::Unknown { reason: format!("it depends on {question} ({one}; or {other})") }
        }
    }
}

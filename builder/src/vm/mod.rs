//! Boots an image in QEMU, on a throw-away overlay: for the smoke test, for the tamper tests, or for the user.

mod checks;
mod expectations;
mod lan;
mod machine;
mod observer;
mod probe;
mod report;
mod session;
mod smoke;
mod uefi;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
pub(crate) use expectations::{Expect, Expectations, Firewall, Mount, Network};
#[cfg(feature = "libvirt")]
pub(crate) use machine::{Attendant, SETUP_SWITCH, nested_kvm_fault};
pub(crate) use machine::{disk_format, make_overlay};
pub(crate) use observer::{Boot, Observation, Observer, Refuser, StoredMachine};
pub(crate) use report::Report;
pub(crate) use session::{Guest, Session};
pub(crate) use smoke::smoke_test;

use crate::error::{OrBadInput, bad_input};

/// An image and its side files. A BIOS test reads only the image.
pub(crate) struct Subject {
    pub(crate) image: PathBuf,
    pub(crate) uki: PathBuf,
    pub(crate) certificate: PathBuf,
    pub(crate) vars: PathBuf,
}

impl Subject {
    /// Derives the side files `NAME.efi`, `NAME.cer` and `NAME.vars.fd` from the image `NAME.qcow2`.
    pub(crate) fn of_image(image: &Path) -> Self {
        Self {
            image: image.to_owned(),
            uki: image.with_extension("efi"),
            certificate: image.with_extension("cer"),
            vars: image.with_extension("vars.fd"),
        }
    }

    pub(crate) fn require_image(&self) -> Result<()> {
        let name = self.image.display();
        let metadata =
            self.image.metadata().with_context(|| format!("cannot read {name}")).or_bad_input()?;
        if !metadata.is_file() || metadata.len() == 0 {
            return Err(bad_input!("{name} is not a disk image; name a qcow2 or raw file"));
        }
        // QEMU reads zeros where a file has been cut short.
        let opened = crate::formats::disk_image::open(&self.image, true);
        opened.map(drop).with_context(|| format!("cannot read {name}")).or_bad_input()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Firmware {
    /// edk2 with Secure Boot and a TPM.
    #[default]
    Uefi,
    /// SeaBIOS.
    Bios,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum DiskBus {
    #[default]
    VirtioBlk,
    VirtioScsi,
    Sata,
    Nvme,
}

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) firmware: Firmware,
    pub(crate) disk_bus: DiskBus,
    /// The time limit for each boot. `None` picks one that suits KVM or emulation.
    pub(crate) timeout: Option<Duration>,
    /// The start of the console logs' paths: `DIR/NAME` gives `DIR/NAME.console.log` and the like.
    pub(crate) log_prefix: Option<PathBuf>,
    /// A script to run in the guest as one more check.
    pub(crate) script: Option<PathBuf>,
    /// A folder that keeps the machine's disk, variables and TPM after the test.
    pub(crate) state: Option<PathBuf>,
}

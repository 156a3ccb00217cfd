//! The state of one simulated boot, and the disk that all such boots share.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use anyhow::{Result, ensure};
use ksbake_signing::VariableStore;

use crate::audit::devices::Devices;
use crate::audit::links::{Finding, Reference};
use crate::audit::trust::Verifier;
use crate::firmware;
use crate::firmware::boot_options::BootOption;
use crate::formats::fat::Fat;
use crate::formats::medium::Medium;
use crate::image::arch_of_programs;
use crate::platform::Arch;

const MAX_FILES_IN_FOLDER: usize = 64;
/// The limits on the programs that one audit checks, in number and in bytes.
const MAX_LINKS: usize = 4096;
const MAX_CHECKED_BYTES: usize = 8 << 30;

type Contents = Option<Rc<[u8]>>;

/// The disk as the boot programs see it. Each file is read only once.
pub(in crate::audit) struct Disk<'a> {
    pub(super) volumes: &'a [Fat<'a>],
    pub(in crate::audit) devices: Devices<'a>,
    /// The architecture of the firmware.
    pub(super) arch: &'static Arch,
    files: RefCell<HashMap<(u32, String), Contents>>,
    checked: Cell<(usize, usize)>,
}

impl<'a> Disk<'a> {
    /// A flash `store` tells which processor the firmware is for. Otherwise it is taken to be that of the disk.
    pub(in crate::audit) fn new(
        medium: &'a dyn Medium,
        volumes: &'a [Fat<'a>],
        store: &VariableStore,
    ) -> Result<Self> {
        let arch = firmware::arch_of(store).unwrap_or_else(|| arch_of_programs(volumes));
        let devices = Devices::new(medium, volumes)?;
        Ok(Self { volumes, devices, arch, files: RefCell::default(), checked: Cell::default() })
    }

    pub(super) fn read(&self, volume: &Fat, path: &str) -> Result<Contents> {
        let key = (volume.partition.number, path.to_ascii_lowercase());
        if let Some(known) = self.files.borrow().get(&key) {
            return Ok(known.clone());
        }
        let contents = volume.read(path)?.map(Rc::from);
        self.files.borrow_mut().insert(key, contents.clone());
        Ok(contents)
    }

    /// The paths of the files in `folder` whose names end in `suffix`, in any case. As in systemd, names that start
    /// with a dot are left out.
    pub(super) fn files(&self, volume: &Fat, folder: &str, suffix: &str) -> Result<Vec<String>> {
        let mut entries = volume.list(folder)?;
        entries.retain(|entry| {
            !entry.is_folder
                && !entry.name.starts_with('.')
                && entry.name.to_lowercase().ends_with(suffix)
        });
        ensure!(
            entries.len() <= MAX_FILES_IN_FOLDER,
            "{folder} holds more than {MAX_FILES_IN_FOLDER} files to check"
        );
        Ok(entries.iter().map(|entry| format!("{folder}/{}", entry.name)).collect())
    }

    pub(super) fn count_link(&self, bytes: usize) -> Result<()> {
        let (links, total) = self.checked.get();
        self.checked.set((links + 1, total + bytes));
        ensure!(
            links < MAX_LINKS && total < MAX_CHECKED_BYTES,
            "its boot tries more than {MAX_LINKS} programs, or more than 8 GiB of them"
        );
        Ok(())
    }
}

/// Something that a boot can depend on, but that neither the disk nor the variables show.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::audit) enum Assumption {
    HasTpm,
    /// A boot entry that names only a drive is taken to name another one than this disk.
    DriveIsAnother,
    /// GRUB's commands that ask about the hardware, such as `loadfont` and `cpuid`, are taken to succeed.
    HardwareAnswersYes,
}

impl Assumption {
    pub(in crate::audit) fn question(self) -> &'static str {
        match self {
            Self::HasTpm => "whether the machine has a TPM",
            Self::DriveIsAnother => "which drive a boot entry names",
            Self::HardwareAnswersYes => "what GRUB finds out about the hardware",
        }
    }
}

/// What the programs have changed since the machine was turned on.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Changes {
    pub(super) has_used_boot_next: bool,
    pub(super) has_used_one_shot: bool,
    pub(super) last_booted: Option<String>,
    /// How often systemd-boot has counted a try of each entry, by partition and file.
    pub(super) tries: BTreeMap<(u32, String), u32>,
}

/// Simulates one boot, and collects the report's findings on the way.
pub(in crate::audit) struct Walker<'a> {
    pub(super) disk: &'a Disk<'a>,
    pub(super) store: &'a VariableStore,
    /// The kernel arguments that the hypervisor adds through SMBIOS.
    pub(super) smbios: &'a str,
    /// The one assumption that this boot takes to be false.
    doubted: Option<Assumption>,
    pub(super) changes: Changes,
    /// The boot entries that shim's fallback loader has made, once it has run.
    pub(super) new_options: Option<Vec<BootOption>>,
    /// The assumptions that the boot has depended on.
    pub(in crate::audit) assumed: Vec<Assumption>,
    pub(in crate::audit) unsigned: Vec<Finding>,
    pub(in crate::audit) signers: Vec<Reference>,
    pub(in crate::audit) sbat_level: String,
    /// The reason why a verifier checks nothing, if one does not.
    pub(in crate::audit) off_reason: Option<&'static str>,
}

impl<'a> Walker<'a> {
    pub(in crate::audit) fn new(
        disk: &'a Disk<'a>,
        store: &'a VariableStore,
        smbios: &'a str,
        doubted: Option<Assumption>,
    ) -> Self {
        Self {
            disk,
            store,
            smbios,
            doubted,
            changes: Changes::default(),
            new_options: None,
            assumed: Vec::new(),
            unsigned: Vec::new(),
            signers: Vec::new(),
            sbat_level: String::new(),
            off_reason: None,
        }
    }

    pub(super) fn assumes(&mut self, assumption: Assumption) -> bool {
        if !self.assumed.contains(&assumption) {
            self.assumed.push(assumption);
        }
        !self.doubts(assumption)
    }

    pub(super) fn doubts(&self, assumption: Assumption) -> bool {
        self.doubted == Some(assumption)
    }

    pub(super) fn note_verifier(&mut self, verifier: &Verifier) {
        if let Some(reason) = verifier.off_reason() {
            self.off_reason = Some(reason);
            self.note_unsigned("everything", reason);
        }
        if let Some(level) = verifier.sbat_level() {
            level.clone_into(&mut self.sbat_level);
        }
        for (signer, _) in verifier.signers() {
            if !self.signers.iter().any(|known| known.is_same(&signer)) {
                self.signers.push(signer);
            }
        }
    }

    pub(super) fn note_unsigned(&mut self, what: &str, effect: &str) {
        if !self.unsigned.iter().any(|known| known.what == what) {
            self.unsigned.push(Finding { what: what.into(), effect: effect.into() });
        }
    }
}

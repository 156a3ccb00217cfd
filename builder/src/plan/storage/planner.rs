//! Runs the planning steps in order, and checks the layout as a whole.

use std::collections::BTreeMap;

use ksbake_kickstarts::model::Storage;
use ksbake_kickstarts::{Diagnostic, Secret, Severity, Span};

use super::geometry::MAX_DISK;
use super::ids::Ids;
use super::{Gap, Inputs, Layout, Place, autopart, repeats};
use crate::formats::FsKind;
use crate::guest_path::GuestPath;
use crate::size::Size;

pub(crate) const ESP_PATH: &str = "/boot/efi";
/// The number of entries in a standard GPT.
pub(super) const MAX_PARTITIONS: usize = 128;
/// This limit keeps a volume group's metadata well within its area, and keeps planning fast.
const MAX_VOLUMES: usize = 1000;
/// The folders that cannot be volumes of their own: the system needs them before it reads fstab, or the kernel provides
/// them.
const ON_ROOT: [&str; 8] = ["/bin", "/dev", "/etc", "/lib", "/lib64", "/proc", "/sbin", "/sys"];

pub(super) struct Planner<'a> {
    pub(super) inputs: &'a Inputs,
    pub(super) ids: Ids,
    pub(super) layout: Layout,
    /// The passphrase for an `--encrypted` volume that has none of its own.
    pub(super) passphrase: Option<Secret>,
    /// The `pv.ID` and `btrfs.ID` partitions that nothing uses yet, each with its span and its index in the layout.
    pub(super) members: BTreeMap<String, (Span, usize)>,
    mount_points: BTreeMap<GuestPath, Span>,
    diagnostics: Vec<Diagnostic>,
    /// Whether something is missing for a reason that has been reported elsewhere.
    is_incomplete: bool,
}

/// Adds every problem to `diagnostics`, and returns a layout unless one of them is an error.
pub(crate) fn plan(
    storage: &Storage,
    inputs: &Inputs,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Layout> {
    let storage = autopart::expand(&repeats::without_replaced(storage, diagnostics), inputs);
    let mut planner = Planner::new(&storage, inputs);
    planner.check_limits(&storage);
    if !planner.failed() {
        planner.adopt_table(&storage);
        planner.add_partitions(&storage);
        planner.add_volume_groups(&storage);
        planner.add_btrfs(&storage);
    }
    // After an error, these checks would mostly report its consequences.
    planner.is_incomplete |= inputs.gap == Some(Gap::AfterError);
    if !planner.failed() {
        planner.check_members();
        planner.check_boot();
    }
    if !planner.failed() {
        planner.number_partitions();
        planner.check_fit(&storage);
    }
    let failed = planner.failed();
    planner.diagnostics.dedup();
    diagnostics.append(&mut planner.diagnostics);
    (!failed).then_some(planner.layout)
}

impl<'a> Planner<'a> {
    fn new(storage: &Storage, inputs: &'a Inputs) -> Self {
        let mut ids = Ids::new(inputs.seed);
        let layout = Layout {
            size: inputs.size.map(|size| Size::from_mib(size.mib())),
            least_size: Size::default(),
            guid: ids.uuid(),
            partitions: Vec::new(),
            volume_groups: Vec::new(),
            tmpfs: Vec::new(),
        };
        // As in Anaconda, a passphrase in the kickstart is also used for the encrypted volumes that have none.
        let written = (storage.partitions.iter().map(|partition| &partition.encryption))
            .chain(storage.logical_volumes.iter().map(|logical| &logical.encryption))
            .find_map(|encryption| encryption.as_ref()?.passphrase.as_ref());
        let passphrase = inputs.passphrase.clone().or_else(|| written.cloned());
        let (members, mount_points, diagnostics, is_incomplete) = Default::default();
        Self { inputs, ids, layout, passphrase, members, mount_points, diagnostics, is_incomplete }
    }

    pub(super) fn error(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.diagnostics.push(Diagnostic::error(span, message).with_help(help));
    }

    /// Reports an error that several lines share, and that one change corrects, at the first of them.
    pub(super) fn error_once(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        let message = message.into();
        if self.diagnostics.iter().all(|earlier| earlier.message != message) {
            self.error(span, message, help);
        }
    }

    /// Reports, once, that a line needs something which no other line makes. That is no error of its own if the other
    /// line may have been rejected.
    pub(super) fn lacks(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        match self.inputs.gap {
            Some(Gap::AfterError) => self.is_incomplete = true,
            Some(Gap::UntilPre) => self.error_once(
                span,
                message,
                "give --run-pre, as %pre may write the missing lines",
            ),
            None => self.error_once(span, message, help),
        }
    }

    pub(super) fn warn(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.diagnostics.push(Diagnostic::warning(span, message).with_help(help));
    }

    pub(super) fn note(&mut self, span: Span, message: impl Into<String>) {
        self.diagnostics.push(Diagnostic::note(span, message));
    }

    pub(super) fn failed(&self) -> bool {
        self.is_incomplete
            || self.diagnostics.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// Checks and reserves the mount point `text`. Returns `None` if `text` is `none` or is not a valid path.
    pub(super) fn mount_point(&mut self, span: Span, text: &str) -> Option<GuestPath> {
        if text.eq_ignore_ascii_case("none") {
            return None;
        }
        let help = "a mount point is an absolute path, `swap` or `none`";
        let path: GuestPath = text.parse().map_err(|error| self.error(span, error, help)).ok()?;
        if ON_ROOT.contains(&path.as_str()) {
            let message = format!("{path} must be on the root file system");
            self.error(span, message, "remove this volume");
        } else if let Some(first) = self.mount_points.insert(path.clone(), span) {
            let message =
                format!("`autopart` and line {} both mount a volume at {path}", first.line());
            self.error(span, message, "use either `autopart` or lines of your own");
        }
        Some(path)
    }

    fn check_limits(&mut self, storage: &Storage) {
        if let Some(size) = self.inputs.size.filter(|size| *size > MAX_DISK) {
            let message = format!("a disk of {size} is too large");
            self.error(Span::default(), message, format!("give a --size of at most {MAX_DISK}"));
        }
        let spans = (storage.partitions.iter().map(|partition| partition.span))
            .chain(storage.volume_groups.iter().map(|group| group.span))
            .chain(storage.logical_volumes.iter().map(|logical| logical.span));
        if let Some(span) =
            spans.chain(storage.btrfs.iter().map(|btrfs| btrfs.span)).nth(MAX_VOLUMES)
        {
            self.error(span, format!("there are more than {MAX_VOLUMES} volumes"), "use fewer");
        }
    }

    fn check_members(&mut self) {
        for (name, (span, _)) in std::mem::take(&mut self.members) {
            let command = if name.starts_with("pv.") { "volgroup" } else { "btrfs" };
            let help = format!("name it in a `{command}` line, or remove it");
            self.warn(span, format!("nothing uses {name}, so it stays empty"), help);
        }
    }

    fn check_boot(&mut self) {
        let rooted = self.mount_points.keys().any(GuestPath::is_root);
        let Some((place, file_system, path, subvolume)) =
            self.layout.file_system_of_boot().filter(|_| rooted)
        else {
            let help = "add `autopart`, or a line such as `part / --size=4096 --grow`";
            return self.lacks(Span::default(), "no volume is mounted at /", help);
        };
        let span = self.mount_points.get(path).copied().unwrap_or_default();
        if !self.layout.encryption_of(place).is_empty() {
            let help = "give /boot a partition that is not encrypted: `part /boot --size=1024`";
            self.error(span, "/boot cannot be on an encrypted volume", help);
        } else if matches!(place, Place::Logical(_, logical) if logical.pool.is_some()) {
            self.error(
                span,
                "/boot cannot be on a thin volume, which GRUB cannot read",
                "add `part /boot --size=1024`",
            );
        } else if self.inputs.is_fips && !path.is_root() && subvolume.is_some() {
            let message =
                "in FIPS mode, dracut cannot find the kernel in a btrfs subvolume for /boot";
            self.error(span, message, "use `part /boot --size=1024`");
        } else if file_system.kind == FsKind::Vfat {
            let message = format!("{path} cannot be on FAT, which has no links or owners");
            self.error(span, message, "use --fstype=xfs or --fstype=ext4");
        }
    }

    fn check_fit(&mut self, storage: &Storage) {
        let first = storage.partitions.first().map(|partition| partition.span).unwrap_or_default();
        if self.layout.partitions.len() > MAX_PARTITIONS {
            let message = format!("there are more than {MAX_PARTITIONS} partitions");
            self.error(first, message, "use logical volumes");
        } else if let Err(error) = self.layout.geometry(&|_| Size::default()) {
            let group = storage
                .volume_groups
                .iter()
                .find(|group| Some(&group.name) == error.group.as_ref());
            self.error(group.map_or(first, |group| group.span), error.message, error.help);
        }
    }
}

//! Works out what someone who can write the disk could still do, and which properties the chain has.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::Serialize;

use super::links::{Chain, Covered, Link, Prediction, Reference, Role};
use crate::firmware;
use crate::formats::medium::Medium;
use crate::image::root;

const PLAIN_ROOT: &str = "Change any file in the root file system: neither the kernel's command line \
    nor the disk shows that it is encrypted or verified.";
/// The remedies.
const USE_A_UKI: &str = "Boot a UKI under strict variables: `ksbake adopt` converts a machine, and \
    `ksbake build` makes an image.";
const USE_STRICT: &str =
    "Trust only your own keys, with `ksbake enroll --strict` or `ksbake import --strict`.";
const ENFORCE: &str =
    "Use variables that enforce Secure Boot, such as those from `ksbake enroll --output`.";
const ADD_CMDLINE: &str = "Build that UKI with --cmdline, and revoke the old one in dbx.";
const SIGN_ONLY_UKIS: &str =
    "Sign only UKIs that hold an initrd, and no bare kernel. Use the loader of a ksbake image.";
const REVOKE: &str = "Revoke in dbx each UKI that must not boot. On a ksbake machine, \
    `ksbake-boot retire` revokes the old ones.";
const ENCRYPT: &str =
    "Encrypt it: give the root `--encrypted` in the kickstart, and run `ksbake import --encrypt`.";

#[derive(Serialize)]
pub(super) struct Assessment {
    /// What someone who can write the disk could still do.
    pub(super) exposures: Vec<Exposure>,
    /// Whether the chain has each of the properties that `--require` can ask for.
    pub(super) properties: BTreeMap<Property, bool>,
}

#[derive(Serialize)]
pub(super) struct Exposure {
    pub(super) name: &'static str,
    pub(super) what: String,
    pub(super) remedy: &'static str,
}

/// What an attacker could do and its remedy, if there is such a weakness.
type Weakness = Option<(String, &'static str)>;

/// Something that `--require` can ask of a chain.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Property {
    Boots,
    SecureBoot,
    SignedKernel,
    SignedInitrd,
    SignedCmdline,
    NoForeignInitrd,
}

impl Property {
    /// Each property with its name and its help.
    pub(crate) const ALL: [(&str, Self, Option<&str>); 6] = [
        ("boots", Self::Boots, Some("The prediction is `boots`, and not `unknown`")),
        ("secure-boot", Self::SecureBoot, Some("Firmware and shim check signatures")),
        (
            "signed-kernel",
            Self::SignedKernel,
            Some("A trusted signature covers the kernel that boots"),
        ),
        ("signed-initrd", Self::SignedInitrd, Some("It covers that kernel's initrd too")),
        ("signed-cmdline", Self::SignedCmdline, Some("It covers that kernel's command line too")),
        (
            "no-foreign-initrd",
            Self::NoForeignInitrd,
            Some("No change to the disk gets another initrd run"),
        ),
    ];

    pub(super) fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

impl Serialize for Property {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl Chain {
    pub(super) fn assess(&self, disk: &dyn Medium) -> Result<Assessment> {
        let has_plain_root = match self.kernel().and_then(|kernel| kernel.command_line.as_deref()) {
            Some(line) => !root::is_verified(line) && !root::is_in_luks(disk, line)?,
            None => false,
        };
        let off_reason = self.off_reason;
        let exposures = match off_reason {
            Some(reason) => vec![Exposure {
                name: "any-program",
                what: format!("Start any program, because {reason}."),
                remedy: ENFORCE,
            }],
            None => self.weaknesses(has_plain_root),
        };
        let boots = matches!(self.prediction, Prediction::Boots { .. });
        let covered = self
            .kernel()
            .and_then(|kernel| kernel.covered)
            .filter(|_| boots && off_reason.is_none());
        let Covered { kernel, initrd, command_line } = covered.unwrap_or_default();
        let takes_foreign = exposures.iter().any(|exposure| exposure.name == "foreign-initrd");
        let properties = BTreeMap::from([
            (Property::Boots, boots),
            (Property::SecureBoot, off_reason.is_none()),
            (Property::SignedKernel, kernel),
            (Property::SignedInitrd, initrd),
            (Property::SignedCmdline, command_line),
            (Property::NoForeignInitrd, initrd && !takes_foreign),
        ]);
        Ok(Assessment { exposures, properties })
    }

    fn weaknesses(&self, has_plain_root: bool) -> Vec<Exposure> {
        let mut kernels = Vec::new();
        self.first.iter().for_each(|first| startable_kernels(first, &mut kernels));
        let found = [
            ("unsigned-initrd", self.unsigned_initrd()),
            ("unsigned-cmdline", unsigned_command_line(&kernels)),
            ("foreign-initrd", self.foreign_initrd(&kernels)),
            ("other-entry", self.other_entries(&kernels)),
            ("plain-root", has_plain_root.then(|| (PLAIN_ROOT.into(), ENCRYPT))),
        ];
        let exposure = |(name, found): (_, Weakness)| {
            found.map(|(what, remedy)| Exposure { name, what, remedy })
        };
        found.into_iter().filter_map(exposure).collect()
    }

    fn unsigned_initrd(&self) -> Weakness {
        let initrds = self.kernel().filter(|kernel| !kernel.initrds.is_empty())?.initrds.join(" ");
        let what = format!(
            "Replace the initrd {initrds}, which no signature covers, and so run their code as root."
        );
        Some((what, USE_A_UKI))
    }

    fn foreign_initrd(&self, kernels: &[&Link]) -> Weakness {
        let (reason, remedy) = if let Some(kernel) =
            first_without(kernels, |covered| covered.initrd)
        {
            (format!("{} is trusted, and takes any initrd", file_of(kernel)), USE_A_UKI)
        } else if let Some(signer) = self.public_signer() {
            (
                format!("this machine starts any kernel or loader that is signed under {signer}"),
                USE_STRICT,
            )
        } else {
            let (kernel, reason) =
                kernels.iter().find_map(|kernel| Some((kernel, kernel.takes_foreign_initrd?)))?;
            (format!("for {}, {reason}", file_of(kernel)), SIGN_ONLY_UKIS)
        };
        Some((format!("Boot an initrd of their own, because {reason}."), remedy))
    }

    fn other_entries(&self, kernels: &[&Link]) -> Weakness {
        let describe = |kernel: &Link| {
            let command_line = kernel.command_line.as_deref().unwrap_or_default();
            format!("{} with {command_line:?}", file_of(kernel))
        };
        let sealed = kernels
            .iter()
            .filter(|kernel| kernel.covered.is_some_and(|covered| covered.command_line));
        let mut others: BTreeSet<_> = sealed.map(|kernel| describe(kernel)).collect();
        // Several entries may start the default UKI in the same way.
        if let Some(default) = self.kernel() {
            others.remove(&describe(default));
        }
        let others = Vec::from_iter(others).join("; ");
        (!others.is_empty()).then(|| (format!("Choose another signed entry: {others}."), REVOKE))
    }

    /// A trusted certificate that the owner has not enrolled for shim. Distributions and Microsoft sign bare kernels
    /// and GRUB under theirs.
    fn public_signer(&self) -> Option<&str> {
        let own = self.default_path().filter_map(|link| link.check.admitted_by.as_ref()).last();
        let own = own.filter(|own| own.entry.contains("Microsoft"));
        let all = self.trusted_signers.iter().rev().chain(own);
        let is_machines = |signer: &Reference| {
            signer.source.as_ref().is_some_and(|(_, entry)| firmware::is_own_signer(entry))
        };
        all.filter(|signer| signer.list != "MokList" && !is_machines(signer))
            .map(|signer| signer.entry.as_str())
            .next()
    }
}

fn unsigned_command_line(kernels: &[&Link]) -> Weakness {
    let kernel = first_without(kernels, |covered| covered.command_line)?;
    let what = format!("Give {} any command line, such as init=/bin/sh.", file_of(kernel));
    Some((what, if kernel.path.ends_with(":.linux") { ADD_CMDLINE } else { USE_A_UKI }))
}

/// The first kernel for which no signature covers `part`.
fn first_without<'a>(kernels: &[&'a Link], part: fn(Covered) -> bool) -> Option<&'a Link> {
    kernels.iter().copied().find(|kernel| kernel.covered.is_some_and(|covered| !part(covered)))
}

/// Collects the kernels at and below `link` that no verifier refuses.
fn startable_kernels<'a>(link: &'a Link, kernels: &mut Vec<&'a Link>) {
    if link.check.refusal.is_none() {
        kernels.extend((link.role == Role::Kernel).then_some(link));
        link.next.iter().for_each(|next| startable_kernels(next, kernels));
    }
}

/// The file that holds a kernel.
fn file_of(kernel: &Link) -> &str {
    kernel.path.trim_end_matches(":.linux")
}

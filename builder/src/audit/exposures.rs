//! Works out what someone who can write the disk could still do, and which properties the chain has.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde::Serialize;

use super::report::{Covered, Link, Prediction, Report, Role};

const USE_A_UKI: &str = "Boot a UKI under strict variables: `ksbake adopt` converts a machine, and `ksbake build` makes an image.";
const USE_STRICT: &str =
    "Trust only your own keys, with `ksbake enroll --strict` or `ksbake import --strict`.";
/// The kernel arguments that open an encrypted root file system, or verify one.
const ROOT_PROTECTIONS: [&str; 6] =
    ["rd.luks.", "luks.", "cryptopts=", "cryptdevice=", "roothash=", "usrhash="];

#[derive(Serialize)]
pub(super) struct Exposure {
    pub(super) name: &'static str,
    pub(super) what: String,
    pub(super) remedy: &'static str,
}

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

    fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

impl Serialize for Property {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl Report {
    /// Fills in the exposures and the properties. `off_reason` says why a verifier checks nothing, if one does not.
    pub(super) fn assess(&mut self, off_reason: Option<&str>) {
        self.exposures = match off_reason {
            Some(reason) => vec![Exposure {
                name: "any-program",
                what: format!("Start any program, because {reason}."),
                remedy: "Use variables that enforce Secure Boot, such as those from `ksbake enroll --output`.",
            }],
            None => self.weaknesses(),
        };
        let boots = matches!(self.prediction, Prediction::Boots { .. });
        let covered = self
            .kernel()
            .and_then(|kernel| kernel.covered)
            .filter(|_| boots && off_reason.is_none());
        let Covered { kernel, initrd, command_line } = covered.unwrap_or_default();
        let takes_foreign = self.exposures.iter().any(|exposure| exposure.name == "foreign-initrd");
        self.properties = BTreeMap::from([
            (Property::Boots, boots),
            (Property::SecureBoot, off_reason.is_none()),
            (Property::SignedKernel, kernel),
            (Property::SignedInitrd, initrd),
            (Property::SignedCmdline, command_line),
            (Property::NoForeignInitrd, initrd && !takes_foreign),
        ]);
    }

    pub(crate) fn has(&self, property: Property) -> bool {
        self.properties.get(&property) == Some(&true)
    }

    /// Fails unless the chain has all the `required` properties.
    pub(crate) fn require(&self, required: &[Property]) -> Result<()> {
        let missing: Vec<_> = required
            .iter()
            .filter(|property| !self.has(**property))
            .map(|property| property.name())
            .collect();
        let cause = match &self.prediction {
            _ if missing.is_empty() => return Ok(()),
            Prediction::Unknown { reason } => format!("the audit cannot tell, because {reason}"),
            _ => "the report lists each exposure with its remedy".into(),
        };
        bail!("the boot chain of {} lacks {}; {cause}", self.image, missing.join(" and "))
    }

    fn weaknesses(&self) -> Vec<Exposure> {
        let mut exposures = Vec::new();
        let mut add = |name, what: String, remedy| exposures.push(Exposure { name, what, remedy });
        let mut kernels = Vec::new();
        self.chain.iter().for_each(|first| startable_kernels(first, &mut kernels));
        let first_without = |is_covered: fn(Covered) -> bool| {
            kernels.iter().find(|kernel| kernel.covered.is_some_and(|covered| !is_covered(covered)))
        };

        if let Some(kernel) = self.kernel().filter(|kernel| !kernel.initrds.is_empty()) {
            let what = format!(
                "Replace the initrd {}, which no signature covers, and so run their code as root.",
                kernel.initrds.join(" ")
            );
            add("unsigned-initrd", what, USE_A_UKI);
        }
        if let Some(kernel) = first_without(|covered| covered.command_line) {
            let what = format!("Give {} any command line, such as init=/bin/sh.", file_of(kernel));
            let is_in_uki = kernel.path.ends_with(":.linux");
            add(
                "unsigned-cmdline",
                what,
                if is_in_uki {
                    "Build that UKI with --cmdline, and revoke the old one in dbx."
                } else {
                    USE_A_UKI
                },
            );
        }
        let foreign = match (first_without(|covered| covered.initrd), self.public_signer()) {
            (Some(kernel), _) => Some((format!("{} is trusted, and takes any initrd", file_of(kernel)), USE_A_UKI)),
            (None, Some(signer)) => Some((format!("this machine starts any kernel or loader that is signed under {signer}"), USE_STRICT)),
            (None, None) => kernels.iter().find_map(|kernel| {
                let reason = format!("for {}, {}", file_of(kernel), kernel.takes_foreign_initrd?);
                Some((reason, "Sign only UKIs that hold an initrd, and no bare kernel. Use the loader of a ksbake image."))
            }),
        };
        if let Some((reason, remedy)) = foreign {
            add(
                "foreign-initrd",
                format!("Boot an initrd of their own, because {reason}."),
                remedy,
            );
        }
        let others = kernels.iter().filter(|kernel| {
            kernel.covered.is_some_and(|covered| covered.command_line)
                && self.kernel().is_none_or(|default| !std::ptr::eq(default, **kernel))
        });
        let others: Vec<_> = others
            .map(|kernel| {
                format!(
                    "{} with {:?}",
                    file_of(kernel),
                    kernel.command_line.as_deref().unwrap_or_default()
                )
            })
            .collect();
        if !others.is_empty() {
            let remedy = "Revoke in dbx each UKI that must not boot. On a ksbake machine, `ksbake-boot retire` revokes the old ones.";
            add(
                "other-entry",
                format!("Choose another signed entry: {}.", others.join("; ")),
                remedy,
            );
        }
        let mut arguments = self
            .kernel()
            .and_then(|kernel| kernel.command_line.as_deref())
            .map(str::split_whitespace);
        let is_protection =
            |argument: &str| ROOT_PROTECTIONS.iter().any(|start| argument.starts_with(start));
        if arguments.as_mut().is_some_and(|arguments| !arguments.any(is_protection)) {
            let what = "Change any file in the root file system: nothing on the kernel's command line decrypts or verifies it.";
            add(
                "plain-root",
                what.into(),
                "Encrypt it: give the kickstart `--encrypted`, and run `ksbake import --encrypt`.",
            );
        }
        exposures
    }

    /// A trusted certificate that the owner has not enrolled for shim. Distributions and Microsoft sign bare kernels
    /// and GRUB under theirs.
    fn public_signer(&self) -> Option<&str> {
        let own = self.default_path().filter_map(|link| link.check.admitted_by.as_ref()).last();
        let own = own.filter(|own| own.entry.contains("Microsoft"));
        let all = self.trusted_signers.iter().rev().chain(own);
        all.filter(|signer| signer.list != "MokList").map(|signer| signer.entry.as_str()).next()
    }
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

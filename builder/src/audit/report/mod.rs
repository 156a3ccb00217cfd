//! The result of an audit. Its JSON form is part of the public contract.

mod html;
mod text;

use std::collections::BTreeMap;

use ksbake_signing::Certificate;
use ksbake_signing::authenticode::Signature;
use ksbake_signing::signature_list::Entry;
use serde::Serialize;

use super::chain::grub::Startup;
use super::exposures::{Exposure, Property};
use super::tamper::Trial;
use crate::firmware::variables::List;

const EXPOSURES_TITLE: &str = "Someone who can write the disk could still";

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) image: String,
    pub(crate) vars: String,
    pub(super) secure_boot: bool,
    /// The SBAT revocations in force, each as `component,generation`.
    pub(super) sbat_level: Vec<String>,
    pub(crate) prediction: Prediction,
    /// What someone who can write the disk could still do.
    pub(super) exposures: Vec<Exposure>,
    /// Whether the chain has each of the properties that `--require` can ask for.
    pub(super) properties: BTreeMap<Property, bool>,
    /// The program that the firmware starts, which is the root of the tree of all later programs.
    pub(super) chain: Option<Link>,
    /// The programs of the other boot entries that the firmware tries, all in vain.
    pub(super) passed_over: Vec<Link>,
    /// The inputs that can change the boot without breaking a signature.
    pub(super) unsigned: Vec<Finding>,
    /// The other certificates that can sign a program that this machine would start.
    pub(super) trusted_signers: Vec<Reference>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) tamper: Vec<Trial>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub(crate) enum Prediction {
    Boots {
        command_line: String,
    },
    Refused {
        at: Role,
        path: String,
        reason: String,
    },
    /// The outcome depends on something that the audit cannot see, or does not model.
    Unknown {
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Firmware,
    Shim,
    Fallback,
    Loader,
    Uki,
    Kernel,
    Addon,
    /// A file that cannot be read, or that has none of the other roles.
    #[default]
    Program,
}

/// One program in the boot chain.
#[derive(Default, Serialize)]
pub(super) struct Link {
    pub(super) role: Role,
    pub(super) partition: u32,
    pub(super) path: String,
    pub(super) description: String,
    /// The setting or rule that makes the previous link start this program.
    pub(super) chosen_by: String,
    /// Whether an unattended boot goes through this program.
    pub(super) default: bool,
    /// Whether an unattended boot tries this program too, but then goes on to another.
    pub(super) failed: bool,
    /// The Authenticode digest.
    pub(super) sha256: Option<String>,
    pub(super) signatures: Vec<Signed>,
    /// The rows of the program's SBAT section, each as `component,generation`.
    pub(super) sbat: Vec<String>,
    pub(super) command_line: Option<String>,
    /// For a kernel, the initrds that it gets as separate files, which no signature covers.
    pub(super) initrds: Vec<String>,
    /// For a kernel, the parts of its boot that a checked signature covers.
    pub(super) covered: Option<Covered>,
    #[serde(flatten)]
    pub(super) check: Check,
    pub(super) next: Vec<Link>,
    #[serde(skip)]
    pub(super) is_missing: bool,
    /// For a kernel inside a UKI, the reason why it can be given another initrd all the same.
    #[serde(skip)]
    pub(super) takes_foreign_initrd: Option<&'static str>,
    #[serde(skip)]
    pub(super) grub: Option<Startup>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Covered {
    pub(super) kernel: bool,
    pub(super) initrd: bool,
    pub(super) command_line: bool,
}

impl Covered {
    /// A kernel outside a UKI takes its initrd and its command line from whoever starts it.
    pub(super) fn kernel_alone(check: &Check) -> Self {
        Self { kernel: check.admitted_by.is_some(), ..Self::default() }
    }

    fn describe(self) -> &'static str {
        match (self.kernel, self.initrd, self.command_line) {
            (true, true, true) => "the kernel, its initrd and its command line are signed",
            (true, true, false) => "the kernel and its initrd are signed; the command line is not",
            (true, false, true) => "the kernel and its command line are signed; the initrd is not",
            (true, false, false) => "the kernel is signed; the initrd and the command line are not",
            (false, ..) => "no trusted signature covers the kernel, its initrd or its command line",
        }
    }
}

#[derive(Serialize)]
pub(super) struct Signed {
    pub(super) signer: Option<String>,
    pub(super) issuer: Option<String>,
    pub(super) certificate_sha256: Option<String>,
    pub(super) status: String,
    #[serde(skip)]
    pub(super) certificate: Option<Certificate>,
}

impl Signed {
    pub(super) fn of(signature: &Signature) -> Self {
        let signer = signature.signer();
        Self {
            signer: signer.map(Certificate::subject),
            issuer: signer.map(Certificate::issuer),
            certificate_sha256: signer.map(|signer| hex::encode(signer.sha256())),
            status: signature.status().to_string(),
            certificate: signer.cloned(),
        }
    }
}

#[derive(Default, Serialize)]
pub(super) struct Check {
    /// The name of the verifier: `firmware` or `shim`.
    pub(super) checked_by: &'static str,
    pub(super) admitted_by: Option<Reference>,
    pub(super) revoked_by: Option<Reference>,
    /// The reason why the program is refused, if it is.
    pub(super) refusal: Option<String>,
    /// The reason why another firmware could decide otherwise, if it could.
    #[serde(skip)]
    pub(super) doubt: Option<&'static str>,
}

/// An entry of a trust list, such as db, dbx or MokList.
#[derive(Clone, Serialize)]
pub(super) struct Reference {
    pub(super) list: &'static str,
    pub(super) entry: String,
    /// The fingerprint, if the entry is a certificate. Many keys have the same name.
    pub(super) certificate_sha256: Option<String>,
    /// The variable that holds the entry, and the entry itself. This is `None` for an entry that is built into shim.
    #[serde(skip)]
    pub(super) source: Option<(List, Entry)>,
}

impl Reference {
    pub(super) fn of(list: &'static str, certificate: &Certificate) -> Self {
        let certificate_sha256 = Some(hex::encode(certificate.sha256()));
        Self { list, entry: certificate.subject(), certificate_sha256, source: None }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        (self.list, &self.certificate_sha256) == (other.list, &other.certificate_sha256)
    }

    /// The entry's name with its fingerprint.
    pub(super) fn identity(&self) -> String {
        with_fingerprint(&self.entry, self.certificate_sha256.as_deref())
    }
}

fn with_fingerprint(name: &str, sha256: Option<&str>) -> String {
    sha256.map_or(name.into(), |sha256| format!("{name} (SHA-256 {sha256})"))
}

#[derive(Serialize)]
pub(super) struct Finding {
    pub(super) what: String,
    pub(super) effect: String,
}

impl Role {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Firmware => "firmware",
            Self::Shim => "shim",
            Self::Fallback => "fallback loader",
            Self::Loader => "loader",
            Self::Uki => "UKI",
            Self::Kernel => "kernel",
            Self::Addon => "add-on",
            Self::Program => "program",
        }
    }
}

impl Report {
    /// The links of an unattended boot, in order.
    pub(super) fn default_path(&self) -> impl Iterator<Item = &Link> {
        std::iter::successors(self.chain.as_ref(), |link| {
            link.next.iter().find(|next| next.default)
        })
    }

    /// The kernel of an unattended boot, if the chain reaches one.
    pub(super) fn kernel(&self) -> Option<&Link> {
        self.default_path().last().filter(|link| link.covered.is_some())
    }

    /// The prediction, and what the signatures cover.
    fn verdict(&self) -> Vec<String> {
        let covered = self.kernel().and_then(|kernel| kernel.covered).map(Covered::describe);
        let is_refused = matches!(self.prediction, Prediction::Refused { .. });
        let coverage = covered.filter(|_| !is_refused).map(|text| format!("Signatures: {text}"));
        [format!("Prediction: {}", self.prediction.describe())]
            .into_iter()
            .chain(coverage)
            .collect()
    }
}

impl Prediction {
    pub(super) fn describe(&self) -> String {
        match self {
            Prediction::Boots { .. } => "boots".into(),
            Prediction::Refused { at, path, reason } => {
                format!("refused at {} {path} because {reason}", at.name())
            }
            Prediction::Unknown { reason } => format!("unknown, because {reason}"),
        }
    }
}

impl Link {
    /// Returns the evidence about this link, as pairs of a label and a text.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("chosen by", self.chosen_by.clone())];
        for signature in &self.signatures {
            let signer = signature.signer.as_deref().unwrap_or("an unknown signer");
            let signer = with_fingerprint(signer, signature.certificate_sha256.as_deref());
            facts.push(("signed by", format!("{signer}: {}", signature.status)));
        }
        if self.signatures.is_empty() {
            facts.push(("signed by", "no one".into()));
        }
        let Check { admitted_by, revoked_by, .. } = &self.check;
        for (label, entry) in [("admitted by", admitted_by), ("revoked by", revoked_by)] {
            facts.extend(
                entry
                    .as_ref()
                    .map(|entry| (label, format!("{}: {}", entry.list, entry.identity()))),
            );
        }
        if !self.sbat.is_empty() {
            facts.push(("SBAT", self.sbat.join(" ")));
        }
        if let Some(line) = &self.command_line {
            facts.push(("command line", line.clone()));
        }
        facts.extend(self.initrds.iter().map(|path| ("initrd", format!("{path}, not signed"))));
        facts
    }

    /// The words that follow the description of a link which an unattended boot does not end in.
    fn standing(&self) -> &'static str {
        match self {
            Self { failed: true, .. } => ", tried in vain",
            Self { default: false, role, .. } if *role != Role::Addon => ", not the default",
            _ => "",
        }
    }

    fn outcome(&self) -> String {
        let Check { checked_by, admitted_by, refusal, .. } = &self.check;
        match refusal {
            Some(reason) if self.role == Role::Addon => {
                format!("left out by {checked_by}: {reason}")
            }
            Some(reason) => format!("refused by {checked_by}: {reason}"),
            None if admitted_by.is_some() => format!("passes {checked_by}, and is not revoked"),
            None => "starts with no check of its own signature".into(),
        }
    }
}

//! The result of an audit. Its JSON form is part of the public contract.

mod html;
mod text;

use ksbake_signing::Certificate;
use ksbake_signing::signature_list::Entry;
use serde::Serialize;

use super::tamper::Trial;
use crate::firmware::variables::List;

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) image: String,
    pub(crate) vars: String,
    pub(super) secure_boot: bool,
    /// The SBAT revocations in force, each as `component,generation`.
    pub(super) sbat_level: Vec<String>,
    pub(crate) prediction: Prediction,
    /// The program that the firmware starts, which is the root of the tree of all later programs.
    pub(super) chain: Option<Link>,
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
    /// Every link that can be read passes, but the chain cannot be followed to a kernel.
    Unknown {
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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
    Program,
}

/// One program in the boot chain.
#[derive(Serialize)]
pub(super) struct Link {
    pub(super) role: Role,
    pub(super) partition: u32,
    pub(super) path: String,
    pub(super) description: String,
    /// The setting or rule that makes the previous link start this program.
    pub(super) chosen_by: String,
    /// Whether an unattended boot goes through this program.
    pub(super) default: bool,
    /// The Authenticode digest.
    pub(super) sha256: Option<String>,
    pub(super) signatures: Vec<Signed>,
    /// The rows of the program's SBAT section, each as `component,generation`.
    pub(super) sbat: Vec<String>,
    pub(super) command_line: Option<String>,
    #[serde(flatten)]
    pub(super) check: Check,
    pub(super) next: Vec<Link>,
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

#[derive(Default, Serialize)]
pub(super) struct Check {
    /// The name of the verifier: `firmware` or `shim`.
    pub(super) checked_by: &'static str,
    pub(super) admitted_by: Option<Reference>,
    pub(super) revoked_by: Option<Reference>,
    /// The reason why the program is refused, if it is.
    pub(super) refusal: Option<String>,
}

/// An entry of a trust list, such as db, dbx or MokList.
#[derive(Clone, Serialize)]
pub(super) struct Reference {
    pub(super) list: &'static str,
    pub(super) entry: String,
    /// The variable that holds the entry, and the entry itself. This is `None` for an entry that is built into shim.
    #[serde(skip)]
    pub(super) source: Option<(List, Entry)>,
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

    fn verdict(&self) -> String {
        match &self.prediction {
            Prediction::Boots { .. } => "boots".into(),
            Prediction::Refused { at, path, reason } => {
                format!("refused at {} {path} because {reason}", at.name())
            }
            Prediction::Unknown { reason } => format!("no link is refused, but {reason}"),
        }
    }
}

impl Link {
    /// Returns the evidence about this link, as pairs of a label and a text.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("chosen by", self.chosen_by.clone())];
        for signature in &self.signatures {
            let signer = signature.signer.as_deref().unwrap_or("an unknown signer");
            facts.push(("signed by", format!("{signer}: {}", signature.status)));
        }
        if self.signatures.is_empty() {
            facts.push(("signed by", "no one".into()));
        }
        if let Some(Reference { list, entry, .. }) = &self.check.admitted_by {
            facts.push(("admitted by", format!("{list}: {entry}")));
        }
        if let Some(Reference { list, entry, .. }) = &self.check.revoked_by {
            facts.push(("revoked by", format!("{list}: {entry}")));
        }
        if !self.sbat.is_empty() {
            facts.push(("SBAT", self.sbat.join(" ")));
        }
        if let Some(line) = &self.command_line {
            facts.push(("command line", line.clone()));
        }
        facts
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

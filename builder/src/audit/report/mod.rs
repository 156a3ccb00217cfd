//! The audit's report, as JSON, as text and as a web page.

mod html;
mod text;

use anyhow::{Result, bail};
use ksbake_signing::VariableStore;
use serde::Serialize;

use super::exposures::{Assessment, Property};
use super::links::{Chain, Check, Covered, Link, Prediction, Role, with_fingerprint};
use super::predict::predict;
use super::trial::Trial;
use crate::image::Image;

const EXPOSURES_TITLE: &str = "Someone who can write the disk could still";

#[derive(Serialize)]
pub(crate) struct Report {
    /// The version of the program that has made the report.
    ksbake: &'static str,
    pub(crate) image: String,
    pub(crate) vars: String,
    #[serde(flatten)]
    assessment: Assessment,
    #[serde(flatten)]
    pub(crate) chain: Chain,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) tamper: Vec<Trial>,
}

impl Report {
    /// Audits `image` under `store`, which is from the file `vars`.
    pub(crate) fn new(image: &Image, store: &VariableStore, vars: String) -> Result<Self> {
        let chain = predict(image, store, "")?;
        let assessment = image.with_volumes(|_| chain.assess(&*image.disk))?;
        Ok(Self {
            ksbake: env!("CARGO_PKG_VERSION"),
            image: image.path().display().to_string(),
            vars,
            assessment,
            chain,
            tamper: Vec::new(),
        })
    }

    pub(crate) fn has(&self, property: Property) -> bool {
        self.assessment.properties.get(&property) == Some(&true)
    }

    /// Fails unless the chain has all the `required` properties.
    pub(crate) fn require(&self, required: &[Property]) -> Result<()> {
        let missing: Vec<_> = required
            .iter()
            .filter(|property| !self.has(**property))
            .map(|property| property.name())
            .collect();
        let cause = match &self.chain.prediction {
            _ if missing.is_empty() => return Ok(()),
            Prediction::Unknown { reason } => format!("the audit cannot tell, because {reason}"),
            _ => "the report lists each exposure with its remedy".into(),
        };
        bail!("the boot chain of {} lacks {}; {cause}", self.image, missing.join(" and "))
    }

    /// The lists that end the report, each with its title, unless it is empty.
    fn lists(&self) -> impl Iterator<Item = (&'static str, Vec<(&str, String)>)> {
        let unsigned = self.chain.unsigned.iter().map(|found| (&*found.what, found.effect.clone()));
        let signers =
            self.chain.trusted_signers.iter().map(|signer| (signer.list, signer.identity()));
        let lists = [
            ("Left unsigned", Vec::from_iter(unsigned)),
            ("Also trusted to sign", signers.collect()),
        ];
        lists.into_iter().filter(|(_, rows)| !rows.is_empty())
    }

    /// The prediction, and what the signatures cover.
    fn verdict(&self) -> Vec<String> {
        let covered = self.chain.kernel().and_then(|kernel| kernel.covered).map(Covered::describe);
        let is_refused = matches!(self.chain.prediction, Prediction::Refused { .. });
        let coverage = covered.filter(|_| !is_refused).map(|text| format!("Signatures: {text}"));
        [format!("Prediction: {}", self.chain.prediction.describe())]
            .into_iter()
            .chain(coverage)
            .collect()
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

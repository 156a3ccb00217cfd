//! The options of ukify that ksbake lacks or does not need. Each is refused or accepted by name.

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::error::bad_input;
use crate::host::ui;

const USE_TOKEN: &str = "give the key and its certificate as files or as pkcs11: URIs";
const USE_UKIFY: &str = "use ukify for this UKI, and sign the result with `ksbake sign`";
const SIGN_AT_ONCE: &str =
    "sign while building, with --pcr-private-key, which takes a pkcs11: URI too";
const USE_KEY_NEW: &str = "make a key with `ksbake key new`";

/// An option of ukify.
pub(super) struct UkifyOption {
    name: &'static str,
    /// Its name in ukify.conf.
    pub(super) setting: &'static str,
    takes_value: bool,
    /// The values that ask for what ksbake does anyway.
    accepted: &'static [&'static str],
    remedy: &'static str,
}

const fn valued(
    name: &'static str,
    setting: &'static str,
    accepted: &'static [&'static str],
    remedy: &'static str,
) -> UkifyOption {
    UkifyOption { name, setting, takes_value: true, accepted, remedy }
}

const fn flag(name: &'static str, setting: &'static str, remedy: &'static str) -> UkifyOption {
    UkifyOption {
        takes_value: false,
        ..valued(name, setting, &["no", "false", "0", "off"], remedy)
    }
}

pub(super) const OPTIONS: [UkifyOption; 17] = [
    valued("signtool", "SecureBootSigningTool", &["sbsign", "systemd-sbsign"], USE_TOKEN),
    valued("signing-engine", "SigningEngine", &["pkcs11"], USE_TOKEN),
    valued("signing-provider", "SigningProvider", &["pkcs11"], USE_TOKEN),
    valued("certificate-provider", "CertificateProvider", &["pkcs11"], USE_TOKEN),
    valued("secureboot-certificate-dir", "SecureBootCertificateDir", &[], USE_TOKEN),
    valued("secureboot-certificate-name", "SecureBootCertificateName", &[], USE_TOKEN),
    valued("secureboot-certificate-common-name", "", &[], USE_KEY_NEW),
    valued("secureboot-certificate-validity", "", &[], USE_KEY_NEW),
    valued("devicetree-auto", "DeviceTreeAuto", &[], USE_UKIFY),
    valued("hwids", "HWIDs", &[""], USE_UKIFY),
    valued("efifw", "Firmware", &[], USE_UKIFY),
    valued("policyref", "PolicyRef", &[""], USE_UKIFY),
    flag("sign-initrd-pcrs", "SignInitrdPCRs", USE_UKIFY),
    flag("policy-digest", "", SIGN_AT_ONCE),
    valued("pcrsig", "PCRSig", &[], SIGN_AT_ONCE),
    valued("join-pcrsig", "", &[], SIGN_AT_ONCE),
    flag("summary", "", "build the UKI, and look at it with `ksbake uki inspect`"),
];
/// ukify's folder of helper programs, of which ksbake runs none.
const TOOLS: &str = "tools";

impl UkifyOption {
    /// Says why `value` cannot be honoured, if it cannot.
    pub(super) fn objection(&self, value: &str) -> Option<String> {
        (!self.accepted.contains(&value))
            .then(|| format!("ksbake lacks ukify's --{}; {}", self.name, self.remedy))
    }
}

/// Those of the options that were given.
pub(super) struct LeftOut {
    objections: Vec<String>,
    names_tools: bool,
}

impl LeftOut {
    pub(super) fn check(&self) -> Result<()> {
        if self.names_tools {
            ui::note("--tools is not needed, as ksbake runs none of ukify's helpers");
        }
        self.objections.first().map_or(Ok(()), |objection| Err(bad_input!("{objection}")))
    }
}

impl clap::Args for LeftOut {
    fn augment_args(command: Command) -> Command {
        let hidden = |name| Arg::new(name).long(name).hide(true).action(ArgAction::Append);
        command.arg(hidden(TOOLS)).args(OPTIONS.iter().map(|option| match option.takes_value {
            true => hidden(option.name),
            false => hidden(option.name).num_args(0).default_missing_value("yes"),
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for LeftOut {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let objections = OPTIONS.iter().flat_map(|option| {
            matches
                .get_many::<String>(option.name)
                .into_iter()
                .flatten()
                .filter_map(|value| option.objection(value))
        });
        Ok(Self { objections: objections.collect(), names_tools: matches.contains_id(TOOLS) })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

//! Fills in the options of `uki build` from a ukify.conf (ukify(1)). The command line wins, and lists are joined.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::left_out;
use super::options::Args;
use super::pcr::{List, parse_banks, parse_phases};
use crate::error::bad_input;
use crate::formats::ini::{self, Setting};
use crate::formats::text::{before_hash, boolean};
use crate::host::files::read_text;
use crate::host::ui;

const FOLDERS: [&str; 4] =
    ["/etc/systemd", "/run/systemd", "/usr/local/lib/systemd", "/usr/lib/systemd"];
/// The settings that only `ukify genkey` reads.
const FOR_NEW_KEYS: [&str; 2] =
    ["SecureBootCertificateCommonName", "SecureBootCertificateValidity"];

/// One `[PCRSignature:NAME]` section.
#[derive(Default)]
struct Signature {
    section: String,
    key: Option<PathBuf>,
    public: PathBuf,
    phases: Vec<String>,
}

/// Applies the file `named`, or else the first that ukify would find.
pub(super) fn apply(named: Option<&Path>, args: &mut Args) -> Result<()> {
    let found = || {
        FOLDERS
            .iter()
            .map(|folder| Path::new(folder).join("ukify.conf"))
            .find(|path| path.is_file())
    };
    let Some(path) = named.map(Path::to_owned).or_else(found) else { return Ok(()) };
    let file = path.display();
    if named.is_none() {
        ui::note(format!("reading {file}, as ukify does; --config /dev/null leaves it out"));
    }
    let text = read_text(&path, before_hash)?;
    let settings =
        ini::parse(&text).map_err(|(line, fault)| bad_input!("{file}:{line}: {fault}"))?;
    let mut signatures = Vec::new();
    for setting in &settings {
        let Setting { line, section, key, value } = setting;
        let outcome = match section.split_once(':') {
            None if section == "UKI" => apply_setting(key, value, args),
            Some(("PCRSignature", _)) => apply_to_signature(setting, &mut signatures),
            _ => Ok(false),
        };
        let lacking =
            left_out::OPTIONS.iter().find(|option| option.setting == key && !key.is_empty());
        match (outcome, lacking.map(|option| option.objection(value))) {
            (Ok(true), _) | (_, Some(None)) => {}
            // A file that the user did not name must not stop a build that worked without it.
            (_, Some(Some(objection))) if named.is_none() => {
                ui::warn(format!("{file}:{line}: {key} is ignored: {objection}"))
            }
            (Err(fault), _) | (_, Some(Some(fault))) => {
                return Err(bad_input!("{file}:{line}: {key}: {fault}"));
            }
            (Ok(false), None) => ui::warn(format!(
                "{file}:{line}: ukify has no setting {key} in [{section}], so it is ignored"
            )),
        }
    }
    add_signatures(signatures, args)
        .map_err(|section| bad_input!("{file}: [{section}] has no PCRPrivateKey"))
}

/// Returns whether `key` is a setting of `[UKI]` that ksbake has.
fn apply_setting(key: &str, value: &str, args: &mut Args) -> Result<bool, String> {
    fn fill<T: From<String>>(option: &mut Option<T>, value: &str) {
        option.get_or_insert_with(|| value.to_owned().into());
    }
    let parts = &mut args.parts;
    match key {
        "Linux" => fill(&mut parts.linux, value),
        "OSRelease" => fill(&mut parts.os_release, value),
        "Cmdline" => fill(&mut parts.cmdline, value),
        "Microcode" => fill(&mut parts.microcode, value),
        "Splash" => fill(&mut parts.splash, value),
        "DeviceTree" => fill(&mut parts.devicetree, value),
        "Uname" => fill(&mut parts.uname, value),
        "PCRPKey" => fill(&mut parts.pcrpkey, value),
        "Profile" => fill(&mut parts.profile, value),
        "EFIArch" => fill(&mut parts.efi_arch, value),
        "Stub" => fill(&mut parts.stub, value),
        "SecureBootPrivateKey" => fill(&mut args.secureboot_private_key, value),
        "SecureBootCertificate" => fill(&mut args.secureboot_certificate, value),
        "Initrd" => drop(parts.initrd.splice(..0, value.split_whitespace().map(Into::into))),
        "SBAT" => parts.sbat.insert(0, value.into()),
        "PCRBanks" if args.pcr.pcr_banks.is_empty() => args.pcr.pcr_banks.push(parse_banks(value)?),
        "SignKernel" => {
            args.sign_kernel |=
                boolean(&value.to_lowercase()).ok_or("write yes or no")? && !args.no_sign_kernel;
        }
        _ => return Ok(key == "PCRBanks" || FOR_NEW_KEYS.contains(&key)),
    }
    Ok(true)
}

fn apply_to_signature(setting: &Setting, signatures: &mut Vec<Signature>) -> Result<bool, String> {
    let index =
        signatures.iter().position(|known| known.section == setting.section).unwrap_or_else(|| {
            signatures.push(Signature { section: setting.section.clone(), ..Signature::default() });
            signatures.len() - 1
        });
    match &*setting.key {
        "PCRPrivateKey" => signatures[index].key = Some(setting.value.clone().into()),
        "PCRPublicKey" | "PCRCertificate" => {
            signatures[index].public = setting.value.clone().into()
        }
        "Phases" => signatures[index].phases = parse_phases(&setting.value)?.0,
        _ => return Ok(false),
    }
    Ok(true)
}

/// Adds the file's keys after those of the command line. An empty public key or list of phases stands for the default.
/// The error is the name of a section without a key.
fn add_signatures(signatures: Vec<Signature>, args: &mut Args) -> Result<(), String> {
    if signatures.is_empty() {
        return Ok(());
    }
    let given = args.pcr_private_key.len();
    if given == 1 {
        args.pcr.phases = vec![List(args.pcr.choice().phases)];
    } else if args.pcr.phases.is_empty() {
        args.pcr.phases.resize(given, List(Vec::new()));
    }
    if args.parts.pcr_public_key.is_empty() {
        args.parts.pcr_public_key.resize(given, PathBuf::new());
    }
    for Signature { section, key, public, phases } in signatures {
        args.pcr_private_key.push(key.ok_or(section)?);
        args.parts.pcr_public_key.push(public);
        args.pcr.phases.push(List(phases));
    }
    Ok(())
}

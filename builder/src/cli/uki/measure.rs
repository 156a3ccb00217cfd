//! `ksbake uki measure`: prints PCR 11 as `systemd-measure calculate` does.

use std::path::PathBuf;

use anyhow::Result;
use ksbake_uki::Pcr;
use serde_json::{Map, json};

use super::parts::{InnerKeys, Parts};
use super::pcr::PcrArgs;
use crate::error::{OrBadInput, bad_input};
use crate::host::files::read_input;
use crate::host::ui;
use crate::keys::PcrChoice;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The UKI [default: the one that the parts would give]
    #[arg(required_unless_present = "linux")]
    file: Option<PathBuf>,
    #[command(flatten)]
    pcr: PcrArgs,
    /// The profile to predict for
    #[arg(long, value_name = "N", default_value_t)]
    profile_index: usize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    parts: Parts,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut uki = Vec::new();
    match &args.file {
        Some(_) if args.parts != Parts::default() => {
            return Err(bad_input!("give a UKI or its parts, not both"));
        }
        Some(path) => uki = read_input(path)?,
        None => {
            args.parts.assemble(&InnerKeys::default(), |image| Ok(image.write_to(&mut uki)?))?
        }
    }
    args.pcr.warn_of_unreached_phases();
    let style = if args.json { Style::Pretty } else { Style::Text };
    ui::print(&describe(&uki, args.profile_index, &args.pcr.choice(), style)?)
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Style {
    #[value(name = "off")]
    Text,
    /// JSON on one line
    Short,
    /// Indented JSON
    Pretty,
}

/// Describes the values that PCR 11 takes when `profile` of `uki` boots.
pub(super) fn describe(
    uki: &[u8],
    profile: usize,
    choice: &PcrChoice,
    style: Style,
) -> Result<String> {
    let pcrs = choice.banks().into_iter().map(|bank| Pcr::predict(uki, profile, bank));
    let pcrs = pcrs.collect::<Result<Vec<_>, _>>().or_bad_input()?;
    let (phases, index) = (choice.phases(), Pcr::INDEX);
    let hash = |pcr: &Pcr, phase: &str| hex::encode(pcr.after(phase).value());
    if style != Style::Text {
        let bank = |pcr: &Pcr| {
            let all = phases
                .iter()
                .map(|phase| json!({"phase": phase, "pcr": index, "hash": hash(pcr, phase)}));
            (pcr.bank().name().to_owned(), all.collect())
        };
        let all = json!(pcrs.iter().map(bank).collect::<Map<_, _>>());
        return Ok(if style == Style::Pretty { format!("{all:#}\n") } else { format!("{all}\n") });
    }
    let mut text = String::new();
    for phase in &phases {
        text += &format!("# PCR[{index}] Phase <{phase}>\n");
        text.extend(
            pcrs.iter().map(|pcr| format!("{index}:{}={}\n", pcr.bank().name(), hash(pcr, phase))),
        );
    }
    Ok(text)
}

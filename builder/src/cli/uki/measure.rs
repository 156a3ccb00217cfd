//! `ksbake uki measure`: prints PCR 11 as `systemd-measure calculate` does.

use std::path::PathBuf;

use anyhow::Result;
use ksbake_uki::Pcr;
use serde_json::{Map, json};

use super::parts::Parts;
use crate::cli::options::PcrArgs;
use crate::error::{OrBadInput, bad_input};
use crate::host::files::read_input;
use crate::host::ui;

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
        None => args.parts.assemble(None, |image| Ok(image.write_to(&mut uki)?))?,
    }
    let choice = args.pcr.choice();
    let pcrs = choice.banks().into_iter().map(|bank| Pcr::predict(&uki, args.profile_index, bank));
    let pcrs = pcrs.collect::<Result<Vec<_>, _>>().or_bad_input()?;
    let (phases, index) = (choice.phases(), Pcr::INDEX);
    let hash = |pcr: &Pcr, phase: &str| hex::encode(pcr.after(phase).value());
    if args.json {
        let bank = |pcr: &Pcr| {
            let all = phases
                .iter()
                .map(|phase| json!({"phase": phase, "pcr": index, "hash": hash(pcr, phase)}));
            (pcr.bank().name().to_owned(), all.collect())
        };
        return ui::print(&format!("{:#}\n", json!(pcrs.iter().map(bank).collect::<Map<_, _>>())));
    }
    let mut text = String::new();
    for phase in &phases {
        text += &format!("# PCR[{index}] Phase <{phase}>\n");
        text.extend(
            pcrs.iter().map(|pcr| format!("{index}:{}={}\n", pcr.bank().name(), hash(pcr, phase))),
        );
    }
    ui::print(&text)
}

//! `ksbake uki inspect`: describes each section.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use ksbake_uki::Inspection;

use crate::error::OrBadInput;
use crate::host::files::read_input;
use crate::host::ui;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The UKI
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let inspection = ksbake_uki::inspect(&read_input(&args.file)?)
        .with_context(|| args.file.display().to_string())
        .or_bad_input()?;
    if !inspection.sections.iter().any(|section| section.name == ".linux") {
        ui::note(format!("{} holds no kernel, so it is not a UKI", args.file.display()));
    }
    let mut out = std::io::stdout().lock();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&inspection)?)?);
    }
    Ok(describe(&inspection, &mut out)?)
}

fn describe(inspection: &Inspection, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "architecture: {}", inspection.architecture)?;
    writeln!(out, "NX compatible: {}", if inspection.nx_compatible { "yes" } else { "no" })?;
    for section in &inspection.sections {
        writeln!(
            out,
            "{}:\n  size: {} bytes\n  sha256: {}",
            ui::printable(&section.name),
            section.size,
            section.sha256
        )?;
        if let Some(text) = &section.text {
            writeln!(out, "  text:")?;
            for line in text.lines() {
                writeln!(out, "    {}", ui::printable(line))?;
            }
        }
    }
    Ok(())
}

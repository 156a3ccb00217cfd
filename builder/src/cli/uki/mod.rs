//! `ksbake uki`: assembles, inspects and measures unified kernel images.

mod build;
mod config;
mod inspect;
mod left_out;
mod measure;
mod options;
mod parts;
mod pcr;

use std::path::PathBuf;

use anyhow::{Context, Result};
use ksbake_uki::pe::Pe;

use crate::error::{OrBadInput, bad_input};
use crate::host::files::{read_input, write_atomically};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Join a stub, a kernel, initrds and a command line into one EFI program, and sign it if given a key
    #[command(args_override_self = true)]
    Build(Box<options::Args>),
    /// Show the size, digest and text of each section
    Inspect(inspect::Args),
    /// Write one section to a file
    Extract(ExtractArgs),
    /// Predict the TPM's PCR 11
    Measure(Box<measure::Args>),
}

#[derive(clap::Args)]
struct ExtractArgs {
    /// The UKI
    file: PathBuf,
    /// The section, such as .linux
    section: String,
    /// Where to write it
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Take the section that this profile uses
    #[arg(long, value_name = "N", default_value_t)]
    profile_index: usize,
}

pub(super) fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Build(args) => build::run(*args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Extract(args) => extract(&args),
        Command::Measure(args) => measure::run(&args),
    }
}

fn extract(args: &ExtractArgs) -> Result<()> {
    let (bytes, file) = (read_input(&args.file)?, args.file.display());
    let name = format!(".{}", args.section.trim_start_matches('.'));
    let section = Pe::parse(&bytes).and_then(|pe| {
        Ok(pe.profile_section(args.profile_index, &name)?.map(|section| section.data()))
    });
    let data = section.with_context(|| file.to_string()).or_bad_input()?;
    let data =
        data.ok_or_else(|| bad_input!("{file} has no section {name}; `uki inspect` lists them"))?;
    write_atomically(&args.output, |out| Ok(out.write_all(data)?))
}

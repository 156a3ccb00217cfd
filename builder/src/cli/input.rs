//! The options that say what to build. A kickstart's `#ksbake` comments take some of them too.

use std::path::PathBuf;

use clap::Parser;
use ksbake_kickstarts::{Diagnostic, Span};

use super::options::WaiveArgs;
use crate::image::parse_name;
use crate::pipeline::input::{Choices, Input};
use crate::platform::Arch;
use crate::size::Size;

/// The input of `build`, `check` and `run`: a kickstart, and the options that affect its plan.
#[derive(clap::Args)]
#[group(id = "input")]
pub(super) struct Args {
    /// A path, a URL, or the name of a shipped kickstart: fedora-server or debian-server, perhaps with -cloud,
    /// -encrypted or -cloud-encrypted
    pub(super) kickstart: PathBuf,
    /// Sign the UKI's PCR 11 with this RSA key, and add what binds LUKS volumes to that signature
    #[arg(long, value_name = "KEY")]
    pcr_key: Option<String>,
    /// Make NAME.vars.fd start only the image's shim and what the key has signed
    #[arg(long)]
    strict: bool,
    /// For a kickstart that you do not trust: let it name no file of this host outside this folder
    #[arg(long, value_name = "DIR")]
    within: Option<PathBuf>,
    #[command(flatten)]
    choices: ChoiceArgs,
}

#[derive(clap::Args, Clone)]
struct ChoiceArgs {
    /// The stem of the output files [default: the kickstart's name]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// fedora, centos, almalinux, rocky, rhel or debian [default: what the kickstart implies]
    #[arg(long, value_name = "NAME")]
    distro: Option<String>,
    /// The release, such as 43, 9 or trixie
    #[arg(long, value_name = "VERSION")]
    releasever: Option<String>,
    /// x86_64 or aarch64 [default: this host's]
    #[arg(long, value_parser = Arch::named)]
    arch: Option<&'static Arch>,
    /// The size of the disk, such as 10G [default: from the layout and the contents]
    #[arg(long)]
    size: Option<Size>,
    /// A repository to use in place of the kickstart's and the defaults; may be repeated
    #[arg(long, value_name = "NAME=URL")]
    repo: Vec<String>,
    /// An OpenPGP key to trust for packages, beside the distribution's; may be repeated
    #[arg(long, value_name = "FILE")]
    repo_key: Vec<PathBuf>,
    /// Install from this one repository without checking its packages' signatures
    #[arg(long, value_name = "NAME")]
    unsigned_repo: Option<String>,
    /// Build without this %addon, or without what is refused of this command; may be repeated
    #[arg(long, visible_alias = "ignore-addon", value_name = "NAME")]
    ignore: Vec<String>,
    /// A file with the passphrase for volumes that are --encrypted without one
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// A folder that every script sees, read-only, at /run/install/repo
    #[arg(long, value_name = "DIR")]
    files: Option<PathBuf>,
    #[command(flatten)]
    waive: WaiveArgs,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true, args_override_self = true)]
struct Directive {
    #[command(flatten)]
    choices: ChoiceArgs,
}

impl Args {
    pub(super) fn input(&self) -> Input {
        Input {
            kickstart: self.kickstart.clone(),
            pcr_key: self.pcr_key.clone(),
            strict: self.strict,
            within: self.within.clone(),
            given: self.choices.clone().into(),
            parse_directive,
        }
    }

    pub(super) fn passphrase_file(&self) -> &[PathBuf] {
        self.choices.passphrase_file.as_slice()
    }
}

impl From<ChoiceArgs> for Choices {
    fn from(args: ChoiceArgs) -> Self {
        Self {
            name: args.name,
            distro: args.distro,
            releasever: args.releasever,
            arch: args.arch,
            size: args.size,
            repo: args.repo.into_iter().map(|text| (text, None)).collect(),
            repo_key: args.repo_key,
            unsigned_repo: args.unsigned_repo,
            ignore: args.ignore,
            passphrase_file: args.passphrase_file,
            files: args.files,
            waived: args.waive.names,
        }
    }
}

fn parse_directive(words: &[&str], span: Span) -> Result<Choices, Diagnostic> {
    let parsed = Directive::try_parse_from(words).map_err(|error| directive_error(&error, span))?;
    Ok(parsed.choices.into())
}

fn directive_error(error: &clap::Error, span: Span) -> Diagnostic {
    let text = error.to_string();
    let cause = text.lines().next().unwrap_or_default().trim_start_matches("error: ");
    // clap's message quotes a stray word, which may be a URL with a password.
    let cause = if cause.contains('@') { "a word here belongs to no option" } else { cause };
    let tip = text
        .lines()
        .find_map(|line| line.trim().strip_prefix("tip: "))
        .filter(|tip| !tip.contains('@'));
    let known = "this line takes --name, --distro, --releasever, --arch, --size, --repo, --repo-key, --ignore, --passphrase-file, --files and --waive";
    Diagnostic::error(span, format!("#ksbake: {cause}")).with_help(tip.unwrap_or(known))
}

//! The options that say what to build, from the command line and from `#ksbake` comments.

use std::path::{Path, PathBuf};

use clap::Parser;
use ksbake_kickstarts::{Diagnostic, Parsed, Sources, Span};

use super::reach::Reach;
use crate::cli::options::WaiveArgs;
use crate::plan::{NO_LOCAL_REPOSITORY, error_with_remedy};
use crate::platform::Arch;
use crate::size::Size;

/// The longest image name. It leaves room in a file name for the longest suffix of an output file.
const MAX_NAME_BYTES: usize = 200;

/// The choices that the kickstart language has no command for.
#[derive(clap::Args, Clone, Default)]
pub(super) struct Choices {
    /// The stem of the output files [default: the kickstart's name]
    #[arg(long, value_parser = parse_name)]
    pub(super) name: Option<String>,
    /// fedora, centos, almalinux, rocky, rhel or debian [default: what the kickstart implies]
    #[arg(long, value_name = "NAME")]
    pub(super) distro: Option<String>,
    /// The release, such as 43, 9 or trixie
    #[arg(long, value_name = "VERSION")]
    pub(super) releasever: Option<String>,
    /// x86_64 or aarch64 [default: this host's]
    #[arg(long, value_parser = Arch::named)]
    pub(super) arch: Option<&'static Arch>,
    /// The size of the disk, such as 10G [default: from the layout and the contents]
    #[arg(long)]
    pub(super) size: Option<Size>,
    /// A repository to use in place of the kickstart's and the defaults; may be repeated
    #[arg(long, value_name = "NAME=URL")]
    pub(super) repo: Vec<String>,
    /// An OpenPGP key to trust for packages, beside the distribution's; may be repeated
    #[arg(long, value_name = "FILE")]
    pub(super) repo_key: Vec<PathBuf>,
    /// Install from this one repository without checking its packages' signatures
    #[arg(long, value_name = "NAME")]
    pub(super) unsigned_repo: Option<String>,
    /// Build without this %addon, or without what is refused of this command; may be repeated
    #[arg(long, visible_alias = "ignore-addon", value_name = "NAME")]
    pub(super) ignore: Vec<String>,
    /// A file with the passphrase for volumes that are --encrypted without one
    #[arg(long, value_name = "FILE")]
    pub(super) passphrase_file: Option<PathBuf>,
    /// A folder that every script sees, read-only, at /run/install/repo
    #[arg(long, value_name = "DIR")]
    pub(super) files: Option<PathBuf>,
    #[command(flatten)]
    pub(super) waive: WaiveArgs,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true, args_override_self = true)]
struct Directive {
    #[command(flatten)]
    choices: Choices,
}

pub(in crate::cli) fn parse_name(text: &str) -> Result<String, String> {
    if text.is_empty() || text.starts_with(['.', '-']) || text.len() > MAX_NAME_BYTES {
        Err(format!("use 1 to {MAX_NAME_BYTES} bytes, and start with neither '.' nor '-'"))
    } else if text.contains(|c: char| c.is_control() || "/\\".contains(c)) {
        Err("it names files, so it can hold no slash or control character".into())
    } else {
        Ok(text.to_owned())
    }
}

impl Choices {
    /// Merges these choices with those of the kickstart's `#ksbake` comments. The command line takes precedence.
    pub(super) fn with_directives(
        &self,
        parsed: &Parsed,
        reach: &Reach,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Self {
        let mut written = Self::default();
        for line in &parsed.kickstart.directives {
            let words = line.value.iter().map(|word| word.value.as_str());
            match self.read_directive(words, line.span, &parsed.sources, reach) {
                Ok(later) => written = later.merged_over(written),
                Err(diagnostic) => diagnostics.push(diagnostic),
            }
        }
        // A release that the file gives for one distribution means nothing for another.
        if let Some((given, own)) = self.distro.as_ref().zip(written.distro.as_ref())
            && !given.eq_ignore_ascii_case(own)
        {
            written.releasever = None;
        }
        if !self.repo.is_empty() {
            written.repo.clear();
        }
        self.clone().merged_over(written)
    }

    /// Merges two sets of choices. Single values of `self` win, and lists are joined with those of `earlier` first.
    fn merged_over(self, earlier: Self) -> Self {
        Self {
            name: self.name.or(earlier.name),
            distro: self.distro.or(earlier.distro),
            releasever: self.releasever.or(earlier.releasever),
            arch: self.arch.or(earlier.arch),
            size: self.size.or(earlier.size),
            repo: [earlier.repo, self.repo].concat(),
            repo_key: [earlier.repo_key, self.repo_key].concat(),
            unsigned_repo: self.unsigned_repo,
            ignore: [earlier.ignore, self.ignore].concat(),
            passphrase_file: self.passphrase_file.or(earlier.passphrase_file),
            files: self.files.or(earlier.files),
            waive: WaiveArgs { names: [earlier.waive.names, self.waive.names].concat() },
        }
    }

    /// Parses one `#ksbake` comment. Relative paths in it start at its file's folder.
    fn read_directive<'a>(
        &self,
        words: impl Iterator<Item = &'a str>,
        span: Span,
        sources: &Sources,
        reach: &Reach,
    ) -> Result<Self, Diagnostic> {
        let mut choices = Directive::try_parse_from(words)
            .map_err(|error| directive_error(&error, span))?
            .choices;
        if choices.unsigned_repo.is_some() {
            let error = Diagnostic::error(span, "a kickstart cannot turn signature checks off");
            return Err(error.with_help("give --unsigned-repo on the command line"));
        }
        let is_remote = sources.is_remote(span);
        let is_on_a_server = |repo: &String| {
            let place = repo.split_once('=').unwrap_or_default().1.to_lowercase();
            ["http://", "https://", "ftp://"].iter().any(|scheme| place.starts_with(scheme))
        };
        if (is_remote || reach.is_confined())
            && self.repo.is_empty()
            && !choices.repo.iter().all(is_on_a_server)
        {
            return Err(error_with_remedy(span, NO_LOCAL_REPOSITORY));
        }
        let paths = choices.repo_key.iter_mut().chain(&mut choices.passphrase_file);
        for file in paths.chain(&mut choices.files) {
            let named = file.display().to_string();
            *file = Path::new(sources.name(span)).with_file_name("").join(&*file);
            reach.check(file, is_remote).map_err(|refusal| {
                error_with_remedy(span, &format!("cannot use {named}: {refusal}"))
            })?;
        }
        Ok(choices)
    }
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

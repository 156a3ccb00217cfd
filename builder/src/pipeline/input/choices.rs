//! The choices that the kickstart language has no command for, from the command line and from `#ksbake` comments.

use std::path::{Path, PathBuf};

use ksbake_kickstarts::{Diagnostic, Parsed, Sources, Span};

use super::reach::Reach;
use crate::platform::Arch;
use crate::size::Size;

/// Reads the words of the `#ksbake` comment at a span. They are options, which only the command line knows.
pub(super) type DirectiveParser = fn(&[&str], Span) -> Result<Choices, Diagnostic>;

/// Each field is the value of the option of its name.
#[derive(Clone, Default)]
pub(crate) struct Choices {
    pub(crate) name: Option<String>,
    pub(crate) distro: Option<String>,
    pub(crate) releasever: Option<String>,
    pub(crate) arch: Option<&'static Arch>,
    pub(crate) size: Option<Size>,
    /// Each `NAME=URL`, with the comment that has it, if one does.
    pub(crate) repo: Vec<(String, Option<Span>)>,
    pub(crate) repo_key: Vec<PathBuf>,
    pub(crate) unsigned_repo: Option<String>,
    pub(crate) ignore: Vec<String>,
    pub(crate) passphrase_file: Option<PathBuf>,
    pub(crate) files: Option<PathBuf>,
    pub(crate) waived: Vec<String>,
}

impl Choices {
    /// Merges these choices with those of the kickstart's `#ksbake` comments. The command line takes precedence.
    pub(super) fn with_directives(
        &self,
        parsed: &Parsed,
        parse: DirectiveParser,
        reach: &Reach,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Self {
        let mut written = Self::default();
        for line in &parsed.kickstart.directives {
            let words: Vec<_> = line.value.iter().map(|word| word.value.as_str()).collect();
            match parse(&words, line.span)
                .and_then(|read| read.written_at(line.span, &parsed.sources, reach))
            {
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
            waived: [earlier.waived, self.waived].concat(),
        }
    }

    /// Checks the choices of the comment at `span`. Relative paths in it start at its file's folder.
    fn written_at(
        mut self,
        span: Span,
        sources: &Sources,
        reach: &Reach,
    ) -> Result<Self, Diagnostic> {
        if self.unsigned_repo.is_some() {
            let error = Diagnostic::error(span, "a kickstart cannot turn signature checks off");
            return Err(error.with_help("give --unsigned-repo on the command line"));
        }
        self.repo.iter_mut().for_each(|(_, place)| *place = Some(span));
        let paths = self.repo_key.iter_mut().chain(&mut self.passphrase_file);
        for file in paths.chain(&mut self.files) {
            let cannot = format!("cannot use {}", file.display());
            *file = Path::new(sources.name(span)).with_file_name("").join(&*file);
            reach
                .check(file, sources.is_remote(span))
                .map_err(|refusal| refusal.at(span, &cannot))?;
        }
        Ok(self)
    }
}

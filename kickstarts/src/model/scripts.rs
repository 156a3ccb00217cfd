//! Describes the sections whose body is free text: scripts, add-ons and certificates.

use crate::Span;

/// When a script runs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ScriptKind {
    /// A `%pre` script runs before the rest of the kickstart is read.
    Pre,
    /// A `%pre-install` script runs before packages are installed.
    PreInstall,
    /// A `%post` script runs after packages are installed.
    #[default]
    Post,
    /// An `%onerror` or `%traceback` script runs when the build fails.
    OnError,
}

/// A script section.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Script {
    /// Where the section's header was written.
    pub span: Span,
    /// When the script runs.
    pub kind: ScriptKind,
    /// The script's text, with includes expanded. Every line ends in LF.
    pub body: String,
    /// The program that runs the script (`--interpreter`). The default is `/bin/sh`.
    pub interpreter: String,
    /// Whether the script runs inside the image, which is true for `%post` without `--nochroot`.
    pub chroot: bool,
    /// Whether a failure of the script stops the build (`--erroronfail`).
    pub error_on_fail: bool,
    /// The file that gets the script's output (`--log`).
    pub log: Option<String>,
}

/// An `%addon` section.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Addon {
    /// Where the section's header was written.
    pub span: Span,
    /// The add-on's name, such as `com_redhat_kdump`.
    pub name: String,
    /// The words after the name.
    pub arguments: Vec<String>,
    /// The section's text. Every line ends in LF.
    pub body: String,
}

/// A `%certificate` section.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Certificate {
    /// Where the section's header was written.
    pub span: Span,
    /// The name of the file to write (`--filename`).
    pub file_name: String,
    /// The folder to write it to (`--dir`). `None` stands for `--type=anchor`, which makes the
    /// system trust the certificate.
    pub folder: Option<String>,
    /// The section's text. Every line ends in LF.
    pub body: String,
}

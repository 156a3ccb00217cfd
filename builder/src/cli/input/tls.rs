//! Finds the certificates and keys that the `--ssl*` options of `url` and `repo` name, and checks their form.

use std::path::{Path, PathBuf};

use ksbake_kickstarts::{Diagnostic, Parsed};

use super::loader::read;
use crate::plan::tls::{self, FoundFiles, NamedFile};
use crate::stages::rootfs::ScriptRunner;

/// Finds each file among those that `%pre` wrote, or else on this host, where a relative path starts beside the
/// kickstart.
pub(super) fn find(
    parsed: &Parsed,
    runner: Option<&ScriptRunner>,
    diagnostics: &mut Vec<Diagnostic>,
) -> FoundFiles {
    // A server must not be able to make this host present its keys to another.
    let is_remote = |file: &NamedFile| {
        let includes = parsed.sources.include_chain(file.span);
        includes
            .into_iter()
            .chain([file.span])
            .any(|span| parsed.sources.name(span).contains("://"))
    };
    let mut found = FoundFiles::new();
    for file in tls::host_files(&parsed.kickstart) {
        let from_pre = runner
            .filter(|_| file.path.starts_with('/'))
            .and_then(|runner| runner.file(&file.path));
        if from_pre.is_none() && is_remote(&file) {
            let message =
                format!("{}: a kickstart from a URL cannot name files of this host", file.option);
            let help = "download the kickstart and give its path, or write the certificate with %certificate";
            diagnostics.push(Diagnostic::error(file.span, message).with_help(help));
            continue;
        }
        let path = from_pre.unwrap_or_else(|| on_host(parsed.sources.name(file.span), &file.path));
        diagnostics.extend(fault(&file, &path));
        found.insert(file, path);
    }
    found
}

fn on_host(kickstart: &str, written: &str) -> PathBuf {
    let path = Path::new(kickstart).with_file_name("").join(written);
    std::path::absolute(&path).unwrap_or(path)
}

fn fault(file: &NamedFile, path: &Path) -> Option<Diagnostic> {
    let NamedFile { span, option, path: written } = file;
    let text = match read(path) {
        Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        // The kickstart may be checked on another host than the one that builds it, or by another user.
        Err(error) => {
            let message =
                format!("{option}: cannot read {written}: {error}; the build needs this file");
            return Some(
                Diagnostic::warning(*span, message).with_help("put it there on the build host"),
            );
        }
    };
    let (message, help) =
        if *option != "--sslclientkey" && !text.contains("-----BEGIN CERTIFICATE-----") {
            (
                "is not a certificate in PEM form",
                "convert one in DER form with `openssl x509 -inform DER`",
            )
        } else if *option == "--sslclientkey" && !text.contains("PRIVATE KEY-----") {
            (
                "is not a private key in PEM form",
                "convert one in DER form with `openssl pkey -inform DER`",
            )
        } else if text.contains("BEGIN ENCRYPTED PRIVATE KEY")
            || text.contains("Proc-Type: 4,ENCRYPTED")
        {
            (
                "holds a key with a passphrase, which dnf and apt cannot ask for",
                "make a copy without one, with `openssl pkey`",
            )
        } else {
            return None;
        };
    Some(Diagnostic::error(*span, format!("{option}: {written} {message}")).with_help(help))
}

//! Finds the certificates and keys that the `--ssl*` options of `url` and `repo` name, and checks their form.

use std::path::{Path, PathBuf};

use ksbake_kickstarts::{Diagnostic, Parsed};

use super::reach::Reach;
use crate::host::files::read_text_or_binary;
use crate::plan;
use crate::plan::tls::{self, FoundFiles, NamedFile};
use crate::stages::rootfs::ScriptRunner;

/// Finds each file among those that `%pre` wrote, or else on this host, where a relative path starts beside the
/// kickstart.
pub(super) fn find(
    parsed: &Parsed,
    runner: Option<&ScriptRunner>,
    reach: &Reach,
    diagnostics: &mut Vec<Diagnostic>,
) -> FoundFiles {
    let mut found = FoundFiles::new();
    for file in tls::host_files(&parsed.kickstart) {
        let from_pre = runner
            .filter(|_| file.path.starts_with('/'))
            .and_then(|runner| runner.file(&file.path));
        let on_host = on_host(parsed.sources.name(file.span), &file.path);
        let is_remote = parsed.sources.is_remote(file.span);
        if from_pre.is_none()
            && let Err(refusal) =
                reach.check_installers(&on_host, file.path.starts_with('/'), is_remote)
        {
            let may_be_written = runner.is_none()
                && file.path.starts_with("/tmp/")
                && !plan::pre_scripts(parsed).is_empty();
            if !may_be_written {
                let what = format!("{}: cannot use {}", file.option, file.path);
                diagnostics.push(refusal.at(file.span, &what));
            }
            continue;
        }
        let path = from_pre.unwrap_or(on_host);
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
    let text = match read_text_or_binary(path) {
        Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        // The kickstart may be checked on another host than the one that builds it, or by another user.
        Err(error) => {
            let message = format!(
                "{option}: cannot read {written}: {}; the build needs this file",
                error.root_cause()
            );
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

//! Fetches a kickstart with curl, within a size and a time limit.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use anyhow::Result;
use fs_err as fs;
use ksbake_kickstarts::LoadError;
use ksbake_kickstarts::limits::MAX_BYTES;
use url::Url;

use super::loader::read;
use crate::host::Cmd;

const DEADLINE_SECONDS: &str = "30";
const POLL: Duration = Duration::from_millis(5);

pub(super) fn download(url: &Url) -> Result<Vec<u8>, LoadError> {
    run_curl(url).unwrap_or_else(|error| Err(LoadError::Failed(format!("{error:#}"))))
}

/// Runs curl. The outer error is a failure of this host, and the inner error is a failure of the download.
fn run_curl(url: &Url) -> Result<Result<Vec<u8>, LoadError>> {
    let folder =
        tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir()?;
    let [config, body, messages] =
        ["config", "body", "messages"].map(|name| folder.path().join(name));
    // The URL may hold a password, so it stays off the command line.
    let quoted = url.as_str().replace('\\', r"\\").replace('"', "\\\"");
    fs::write(&config, format!("url = \"{quoted}\"\n"))?;
    fs::write(&body, "")?;
    let redirects = if url.scheme() == "https" { "=https" } else { "=http,https" };
    let mut curl = Cmd::new("curl")
        .args(["--disable", "--silent", "--show-error", "--fail", "--globoff", "--location"])
        .args(["--proto-redir", redirects, "--max-redirs", "10", "--max-time", DEADLINE_SECONDS])
        .args(["--config".as_ref(), config.as_os_str(), "--output".as_ref(), body.as_os_str()])
        .spawn(&messages)?;
    // Before version 8.4, curl's own size limit trusts the length that the server announces, so the file's size is
    // watched here instead.
    while fs::metadata(&body)?.len() <= MAX_BYTES as u64 {
        match curl.try_wait()? {
            None => std::thread::sleep(POLL),
            Some(status) if status.success() => break,
            Some(_) => {
                let text = String::from_utf8_lossy(&fs::read(&messages)?).into_owned();
                let cause = text.lines().next().unwrap_or("curl failed");
                return Ok(Err(if cause.contains("error: 404") {
                    LoadError::NotFound
                } else {
                    LoadError::Failed(cause.to_owned())
                }));
            }
        }
    }
    Ok(read(&body))
}

//! Runs swtpm, which gives a machine a software TPM 2.0.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::{POLL, Start};
use crate::host::{Cmd, Process, find_program};

pub(super) const SOCKET: &str = "tpm.socket";
pub(super) const STATE: &str = "tpm";
const START_LIMIT: Duration = Duration::from_secs(20);

/// Starts swtpm with its state and socket in `folder`, whose path must hold no comma.
pub(super) fn start(folder: &Path, start: Start) -> Result<Process> {
    // A new TPM has four active PCR banks, and the firmware hashes the whole UKI once for each. Keeping only SHA-256
    // saves that time.
    let state = folder.join(STATE);
    let is_new = start != Start::Resume && fs_err::read_dir(&state)?.next().is_none();
    if is_new && find_program("swtpm_setup").is_some() {
        Cmd::new("swtpm_setup")
            .args(["--tpm2", "--config", "/dev/null", "--pcr-banks", "sha256", "--tpm-state"])
            .arg(&state)
            .run()?;
    }
    let (socket, output) = (folder.join(SOCKET), folder.join("swtpm.log"));
    let mut swtpm = Cmd::new("swtpm")
        .args(["socket", "--tpm2", "--tpmstate", &format!("dir={}", state.display())])
        .args(["--ctrl", &format!("type=unixio,path={}", socket.display())])
        .spawn(&output)?;
    let deadline = Instant::now() + START_LIMIT;
    while !socket.exists() {
        if swtpm.try_wait()?.is_some() || Instant::now() > deadline {
            let printed = std::fs::read_to_string(&output).unwrap_or_default();
            bail!("swtpm did not start: {}", printed.trim());
        }
        std::thread::sleep(POLL);
    }
    Ok(swtpm)
}

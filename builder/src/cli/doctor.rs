//! `ksbake doctor`.

use anyhow::{Result, ensure};

use crate::doctor;
use crate::host::ui;

pub(super) fn run() -> Result<()> {
    let (text, ready) = doctor::examine();
    ui::print(&text)?;
    ensure!(ready, "this host cannot build and test images yet");
    Ok(())
}

//! `ksbake doctor`: says what this host lacks for building and testing images.

use anyhow::{Result, ensure};

use crate::doctor;
use crate::host::ui;

pub(super) fn run() -> Result<()> {
    let (text, ready) = doctor::examine();
    ui::print(&text)?;
    ensure!(ready, "this host cannot build and test images yet");
    Ok(())
}

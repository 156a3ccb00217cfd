//! The entry point through which `ci/fuzz` exercises the model of the boot.

use std::path::Path;

use ksbake_signing::VariableStore;

use super::Report;
use crate::image::{Files, Image};

/// Audits a disk that is one FAT volume, and renders the report. Errors are expected, so only a panic or a hang is a
/// finding.
pub fn fuzz_boot(disk: Vec<u8>, store: &VariableStore) {
    let image = Image { files: Files::beside(Path::new("disk")), disk: Box::new(disk) };
    if let Ok(report) = Report::new(&image, store, String::new()) {
        assert!(!report.text().contains('\x1b') && !report.html().contains("<script"));
    }
}

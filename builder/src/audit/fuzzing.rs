//! The entry point through which `ci/fuzz` exercises the model of the boot.

use std::path::Path;

use ksbake_signing::VariableStore;

use super::{Subject, fat_volumes};

/// Audits a disk that is one FAT volume, and renders the report. Errors are expected, so only a panic or a hang is a
/// finding.
pub fn fuzz_boot(disk: Vec<u8>, store: &VariableStore) {
    let subject = Subject { image: Path::new("disk"), follow_backing: false, store, smbios: "" };
    if let Ok(report) = fat_volumes(&disk).and_then(|volumes| subject.report(&disk, &volumes)) {
        assert!(!report.text().contains('\x1b') && !report.html().contains("<script"));
    }
}

//! Has Anaconda's own parser read the kickstarts of this repository.

use std::path::Path;

use crate::support::{have, shell, tool};

#[test]
fn pykickstart_accepts_every_shipped_kickstart_and_example() {
    if !have(&["ksvalidator"]) {
        return;
    }
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("../kickstarts");
    let files = shell(&top, "find . -name '*.ks'");
    assert!(files.contains("/fedora/server-vm-cloud-encrypted.ks\n"), "{files}");

    for file in files.lines().map(|file| top.join(file)) {
        let arguments = ["--followincludes".as_ref(), file.file_name().unwrap()];
        tool(file.parent().unwrap(), "ksvalidator", arguments).exits(0);
    }
}

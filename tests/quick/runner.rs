//! Tests how `ci/run-test` remembers the image tests that have passed.

use crate::support::{is_root, shell, tool};

/// A stand-in for the image tests' program. It does what the file `behaviour` says.
const PROGRAM: &str = "#!/bin/sh\necho ran; . ./behaviour";

#[test]
fn a_pass_stands_until_the_program_or_that_test_changes() {
    if !is_root() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    shell(
        folder,
        &format!(
            "cp -r {:?}/../{{README.md,ci,docs,kickstarts,tests}} .; mkdir -p debug/deps records
            echo '{PROGRAM}' >debug/deps/image-1; chmod +x debug/deps/image-1; touch debug/ksbake behaviour",
            env!("CARGO_MANIFEST_DIR")
        ),
    );
    let edit = |file: &str| format!("echo >>{file}");
    let cases = [
        (String::new(), true),
        (String::new(), false),
        (edit("tests/image/layouts.rs"), false),
        (edit("tests/image/data/layout-thin.ks"), false),
        (edit("tests/image/model/machine.rs"), false),
        (edit("docs/glossary.md"), false),
        (edit("debug/ksbake"), true),
        (edit("tests/image/libvirt/updates.rs"), true),
        (edit("tests/image/libvirt/host.rs"), true),
        (edit("tests/image/workshop.rs"), true),
        (edit("tests/image/data/second-kernel.ks"), true),
        (edit("tests/image/data/small.ks"), true),
        (edit("docs/importing.md"), true),
        (edit("debug/ksbake") + "; echo 'echo no tool >>$KSBAKE_TEST_SKIPS' >behaviour", true),
        ("echo false >behaviour".into(), true),
        ("echo true >behaviour".into(), true),
        (String::new(), false),
    ];
    for (change, runs) in cases {
        shell(folder, &change);
        let line =
            "TEST_RECORDS=records ci/run-test $PWD/debug/deps/image-1 --exact libvirt::updates::it";

        let run = tool(folder, "bash", ["-c", line]).exits(i32::from(change.contains("false")));

        assert_eq!(run.stdout == "ran\n", runs, "after {change:?}: {run:?}");
    }
    assert!(shell(folder, "cat records/notes").contains("SKIPPED libvirt::updates::it: no tool\n"));
}

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use ksbake_test_kit::{have, shell};

use super::*;

/// Lists the images and logs below `folder` with their texts. The random end of a folder's name is left out.
fn listing(folder: &Path) -> String {
    let files = "find . -type f ! -name '*-CHECKSUM' | sort | xargs -r grep -H ''";
    shell(folder, &format!("{files} | sed -E 's%^./%%; s%-\\w+/%-/%' | xargs")).trim().to_owned()
}

fn claim(folder: &Path) -> Result<Output> {
    Output::claim(folder, "a", 0o644)?.check_earlier(None)
}

fn build(folder: &Path, suffixes: &str, text: &str) -> Output {
    let output = claim(folder).unwrap();
    suffixes
        .split(' ')
        .for_each(|suffix| fs::write(output.hidden().join(format!("a{suffix}")), text).unwrap());
    shell(&output.hidden(), "list=$(sha256sum --tag a.*); echo \"$list\" >a-CHECKSUM");
    output
}

#[test]
fn only_a_finished_build_replaces_the_previous_one() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    build(folder, ".qcow2 .console.log", "1").publish().unwrap();
    assert_eq!(shell(folder, "stat -c %a a.qcow2 a.console.log"), "644\n600\n");

    drop(build(folder, ".qcow2 .log", "2"));
    assert_eq!(listing(folder), "a.console.log:1 a.qcow2:1");
    build(folder, ".qcow2 .log", "3").keep_as_failed(false).unwrap();
    assert_eq!(listing(folder), "a.console.log:1 a.failed/a.log:3 a.qcow2:1");
    build(folder, ".qcow2", "4").publish().unwrap();
    assert_eq!(shell(folder, "ls -A; cat a.qcow2"), "a-CHECKSUM\na.qcow2\n4");
}

#[test]
fn a_second_build_of_one_name_is_refused_and_spares_the_first() {
    let folder = tempfile::tempdir().unwrap();
    let first = build(folder.path(), ".qcow2", "1");
    let refusal = claim(folder.path()).err().unwrap();
    assert!(format!("{refusal:#}").contains("another build"), "{refusal}");
    assert!(first.staged(Part::Disk).exists());
}

#[test]
fn what_is_not_an_unchanged_output_is_refused_before_the_build_and_spared_after_it() {
    for (change, cause) in [
        ("printf 9 >a.qcow2", "a.qcow2 has changed"),
        (
            "cp -p a.vars.fd b; printf 9 >a.vars.fd; touch -r b a.vars.fd; rm b",
            "a.vars.fd has changed",
        ),
        ("rm a-CHECKSUM", "a.qcow2 is not known"),
        ("echo mine >a.cer", "a.cer is not known"),
        ("mv a.qcow2 b; ln -s b a.qcow2", "a.qcow2 is not known"),
        ("rm a*; echo mine >a.log", "a.log is not known"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        build(folder, ".qcow2 .vars.fd", "1").publish().unwrap();
        let running = build(folder, ".qcow2", "2");
        let digests = "find . -maxdepth 1 ! -type d | sort | xargs sha256sum";
        let before = shell(folder, &format!("{change}; {digests}"));

        let errors = [running.publish().err().unwrap(), claim(folder).err().unwrap()];

        assert!(errors.iter().all(|error| error.to_string().contains(cause)), "{errors:?}");
        assert_eq!(shell(folder, digests), before, "{change}");
        assert_eq!(shell(folder, "cat a.new-*/a.qcow2"), "2");
    }
}

#[test]
fn a_failed_image_that_the_user_has_changed_stays() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    build(folder, ".qcow2", "1").keep_as_failed(true).unwrap();
    fs::write(folder.join("a.failed/a.qcow2"), "9").unwrap();

    build(folder, ".qcow2", "2").keep_as_failed(true).unwrap();
    build(folder, ".qcow2", "3").publish().unwrap();

    assert_eq!(listing(folder), "a.failed-/a.qcow2:2 a.failed/a.qcow2:9 a.qcow2:3");
}

#[test]
fn an_unchanged_image_that_qemu_has_open_is_refused() {
    if !have(&["qemu-img", "qemu-io"]) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    shell(folder, "qemu-img create -q -f qcow2 a.qcow2 1M; sha256sum --tag a.qcow2 >a-CHECKSUM");
    let mut qemu = Command::new("qemu-io");
    qemu.arg(folder.join("a.qcow2")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut qemu = qemu.spawn().unwrap();
    // The prompt comes once the image is open.
    BufReader::new(qemu.stdout.as_mut().unwrap()).read_until(b'>', &mut Vec::new()).unwrap();

    let refusal = claim(folder).err();

    qemu.wait().unwrap();
    assert!(refusal.unwrap().to_string().contains("in use"));
    assert!(claim(folder).is_ok());
}

//! Tests enrolment in firmware variable stores, with virt-fw-vars as the outside checker.

use std::io::Read;
use std::process::{Command, Stdio};

use ksbake_signing::{Variable, VariableStore, mok};

use crate::fixture::{Folder, store};
use crate::support::have;

#[test]
fn certificates_join_the_hosts_template_once_each() {
    if !have(&["virt-fw-vars", "/usr/share/qemu/firmware"]) {
        return;
    }
    let folder = Folder::with_keys(&["first", "second"]);
    folder.ksbake("enroll --cert first.crt --output vars").exits(0);
    folder.ksbake("enroll --cert second.crt --output vars").exits(2).says("vars exists");
    folder.ksbake("enroll --cert second.crt --vars vars").exits(0).prints("is now enrolled");
    folder.ksbake("enroll --cert first.crt --vars vars --output copy").exits(0).prints("already");
    assert!(folder.read("vars") == folder.read("copy"));
    folder
        .tool("virt-fw-vars -i vars --print --verbose")
        .exits(0)
        .prints("CN=first")
        .prints("CN=second")
        .prints("Microsoft");
    folder.tool("virt-fw-vars -i vars --output-json json").exits(0);
    let json: serde_json::Value = serde_json::from_slice(&folder.read("json")).unwrap();
    let list = json["variables"]
        .as_array()
        .unwrap()
        .iter()
        .find(|variable| variable["name"] == "MokList")
        .unwrap();
    assert_eq!(list["attr"], 3);
    assert_eq!(list["guid"], "605dab50-e046-4300-abb6-3dd810dd8b23");
}

#[test]
fn only_a_machine_that_has_never_booted_gets_microsofts_newer_ca() {
    if !have(&["virt-fw-vars", "/usr/share/qemu/firmware"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    let newer = "CN=Microsoft UEFI CA 2023";
    folder.ksbake("enroll --cert a.crt --output made").exits(0);
    folder.tool("virt-fw-vars -i made --extract-certs").exits(0);
    folder.shell(
        "virt-fw-vars -i made -o new --delete MokList --delete db --add-db $(cat /proc/sys/kernel/random/uuid) db-*UEFICA2011.pem
        virt-fw-vars -i new -o used --append-boot-filepath /EFI/os/shimx64.efi",
    );
    for (name, expected) in [("made", 1), ("new", 1), ("used", 0)] {
        folder.ksbake(&format!("enroll --cert a.crt --vars {name}")).exits(0);
        let listing = folder.tool(&format!("virt-fw-vars -i {name} --print --verbose")).stdout;
        assert_eq!(listing.matches(&format!("subject {newer}")).count(), expected, "{listing}");
    }
}

#[test]
fn a_qcow2_store_changes_like_a_raw_one_and_keeps_its_snapshots() {
    if !have(&["qemu-img"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    folder.write("raw", store(4096));
    folder
        .shell("cp raw before; qemu-img convert -O qcow2 raw vars; qemu-img snapshot -c old vars");

    for name in ["raw", "vars"] {
        folder.ksbake(&format!("enroll --cert a.crt --vars {name}")).exits(0).prints("is now");
    }

    let enrolled = folder.read("vars");
    folder.ksbake("enroll --cert a.crt --vars vars").exits(0).prints("was already");
    assert!(folder.read("vars") == enrolled);
    folder.shell(
        "qemu-img check -f qcow2 vars; qemu-img compare vars raw
        qemu-img convert -l old vars snapshot; qemu-img compare snapshot before
        qemu-img create -f qcow2 -F raw -b raw overlay",
    );
    folder.ksbake("enroll --cert a.crt --vars overlay").exits(2).says("builds on the file");
}

#[test]
fn unusable_stores_are_refused_and_left_alone() {
    let folder = Folder::with_keys(&["a"]);
    let with_list = |attributes| {
        let mut store = VariableStore::parse(store(4096)).unwrap();
        store.set(Variable::new(mok::SHIM, "MokList", attributes, vec![1; 40])).unwrap();
        store.as_bytes().to_vec()
    };
    let mut stray = store(4096);
    stray[200] = 1;
    for (bytes, message) in [
        (store(512), "is full"),
        (store(4096)[..4000].into(), "truncated"),
        (stray, "is damaged"),
        (b"QFI\xfb".into(), "qcow2"),
        (with_list(7), "shim distrusts"),
        (with_list(3), "damaged EFI signature list"),
    ] {
        folder.write("vars", &bytes);
        folder.ksbake("enroll --cert a.crt --vars vars").exits(2).says(message);
        assert!(folder.read("vars") == bytes);
    }
}

#[test]
fn a_store_is_changed_only_once_qemu_has_closed_it() {
    if !have(&["qemu-io"]) {
        return;
    }
    let folder = Folder::new();
    folder.write("vars", store(4096));
    let mut qemu = Command::new("qemu-io");
    qemu.args(["-f", "raw"]).arg(folder.path("vars")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut qemu = qemu.spawn().unwrap();
    // qemu-io prints its prompt once the file is open, and exits when its input is closed.
    qemu.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    let refused = folder.ksbake("enroll --vars vars");
    qemu.wait().unwrap();
    refused.exits(1).says("a running virtual machine uses it");
    folder.ksbake("enroll --vars vars").exits(0).prints("is now enrolled");
}

#[test]
fn enrolling_where_secure_boot_is_off_gives_a_warning() {
    let folder = Folder::with_keys(&["a"]);
    folder.write("vars", store(16384));
    folder.ksbake("enroll --cert a.crt --vars vars").exits(0).says("warning: Secure Boot is off");
}

//! Every form of disk image gives the same report, and a damaged one an error.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::{chain, outcome};
use crate::support::have;

#[test]
fn the_form_of_the_image_changes_nothing() {
    let Some(folder) = chain() else { return };
    folder.make_disk(12);
    let expected = folder.audit("disk.raw")["chain"].take();
    assert_eq!(expected["next"][0]["next"][0]["admitted_by"]["list"], "MokList");
    let convert = |options| format!("qemu-img convert -O qcow2 {options} disk.raw image");
    let cases = [
        (16, convert("")),
        (32, convert("-c")),
        (32, convert("-c -o compression_type=zstd")),
        (16, convert("-c -o compat=0.10,cluster_size=512")),
        (16, convert("-c -o cluster_size=2M")),
        (16, convert("-o extended_l2=on")),
        (12, "cp disk.raw image; sgdisk --gpttombr=1 image".into()),
        (
            12,
            "cp disk.raw image; dd if=/dev/zero of=image bs=512 seek=1 count=1 conv=notrunc".into(),
        ),
    ];
    for (bits, commands) in cases {
        folder.make_disk(bits);
        folder.shell(&commands);
        assert_eq!(folder.audit("image")["chain"], expected, "{commands}");
    }
}

#[test]
fn firmware_finds_an_esp_without_a_table_and_in_a_logical_partition() {
    let Some(folder) = chain().filter(|_| have(&["sfdisk"])) else { return };
    folder.make_disk(12);
    folder.shell(
        "truncate -s 6M logical; printf '1M,4M,5\\n2M,2M,ef\\n' | sfdisk -q logical
        dd if=fat of=logical bs=1M seek=2 conv=notrunc",
    );
    for (image, partition) in [("fat", 0), ("logical", 5)] {
        let report = folder.audit(image);
        assert_eq!(
            (&*outcome(&report), &report["chain"]["partition"]),
            ("boots ro", &partition.into())
        );
    }
}

#[test]
fn another_format_is_named_with_the_command_that_converts_it() {
    let Some(folder) = chain().filter(|_| have(&["xz", "zstd"])) else { return };
    folder.make_disk(12);
    let convert = |format| format!("qemu-img convert -O {format} disk.raw image");
    let filter = |program| format!("{program} <disk.raw >image");
    for (make, name) in [
        (convert("vmdk"), "vmdk"),
        (convert("vhdx"), "vhdx"),
        (convert("vdi"), "vdi"),
        (convert("vpc"), "vpc"),
        (filter("xz -0"), "xz"),
        (filter("gzip -1"), "gzip"),
        (filter("zstd"), "zstd"),
    ] {
        folder.shell(&format!("rm -f image disk.img disk.qcow2; {make}"));

        let run = folder.ksbake("audit --vars disk.vars.fd image").exits(2).says(name);

        folder.shell(&run.stderr.split('`').nth(1).unwrap().replace("IMAGE", "image"));
        let converted = if make.starts_with("qemu") { "disk.qcow2" } else { "disk.img" };
        assert_eq!(outcome(&folder.audit(converted)), "boots ro");
    }
}

#[test]
fn another_file_is_opened_only_when_asked_for() {
    let Some(folder) = chain() else { return };
    folder.make_disk(12);
    folder.shell(
        "qemu-img create -f qcow2 -F raw -b disk.raw overlay; qemu-img create -f qcow2 -u -F qcow2 -b circle ring 4M; mv ring circle
        qemu-img convert -O qcow2 -o data_file=data disk.raw split; mkfifo pipe",
    );
    let audit = |options| folder.ksbake(&format!("audit --vars disk.vars.fd {options}"));
    audit("overlay").exits(2).says("\"disk.raw\"").says("--follow-backing");
    audit("overlay --tamper").exits(2).says("--follow-backing");
    audit("overlay --follow-backing").exits(0);
    audit("circle --follow-backing").exits(2);
    audit("split --follow-backing").exits(2).says("in another file").says("qemu-img convert");
    audit("pipe").exits(2).says("not a file");
}

#[test]
fn a_damaged_image_gives_a_verdict_or_an_error() {
    let Some(folder) = chain() else { return };
    folder.make_disk(12);
    folder.shell("qemu-img convert -O qcow2 -o cluster_size=512 disk.raw image");
    let image = folder.read("image");
    let used: Vec<usize> = (0..image.len()).filter(|&at| image[at] != 0).collect();
    let place = prop_oneof![0..112usize, prop::sample::select(used)];
    let edits =
        prop::collection::vec((place, prop_oneof![Just(0), Just(0xff), any::<u8>()]), 1..20);
    let config = Config { cases: 150, failure_persistence: None, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
        .run(&(edits, 0..image.len() * 8), |(edits, length)| {
            let mut image = image.clone();
            edits.into_iter().for_each(|(offset, byte)| image[offset] = byte);
            image.truncate(length);
            folder.write("bad", image);
            let run = folder.ksbake("audit --vars disk.vars.fd bad");
            prop_assert!(matches!(run.code, Some(0..=2)), "{run:?}");
            Ok(())
        })
        .unwrap();
}

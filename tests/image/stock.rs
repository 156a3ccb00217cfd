//! Audits and attacks images that ksbake did not build: Debian, installed with its signed GRUB.

use serde_json::{Value, json};

use crate::workshop::{Workshop, data};

#[test]
#[ignore = "a longer VM scenario"]
fn grub_starts_a_signed_kernel_with_any_initrd_in_debians_and_in_fedoras_layout() {
    let Some(shop) = Workshop::open("stock") else { return };
    shop.shell(&format!("bash {:?}", data("stock-image.sh")));
    shop.shell("qemu-img convert -c -O qcow2 -o compression_type=zstd debian.raw debian.qcow2");
    shop.ksbake(&["enroll", "--output=vars.fd"]).exits(0);

    for (image, folder) in [("debian.qcow2", "/boot"), ("fedora.raw", ""), ("lvm.raw", "")] {
        let audit = |options: &str| {
            shop.ksbake(
                &[&["audit", image, "--vars=vars.fd"], &*Vec::from_iter(options.split(' '))]
                    .concat(),
            )
        };
        audit("--require=boots,signed-kernel")
            .exits(0)
            .prints("the kernel is signed; the initrd and the command line are not")
            .prints(&format!("unsigned-initrd: Replace the initrd {folder}/initrd.img-"))
            .prints(&format!("BOOT_IMAGE={folder}/vmlinuz-"));
        audit("--require=signed-initrd").exits(1).says("lacks signed-initrd");
        // For a /boot in LVM, one boot is enough to show that the prediction holds.
        let cases = if image == "lvm.raw" {
            "--case=control"
        } else {
            "--case=kernel-byte --case=load-options --case=foreign-initrd"
        };

        let run = audit(&format!("--tamper --json --log-dir=logs {cases}"));

        let report: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"));
        let cases = report["tamper"].as_array().unwrap();
        let verdicts: Vec<_> =
            cases.iter().map(|case| json!([case["name"], case["verdict"], case["note"]])).collect();
        let expected = json!([
            ["control", "ok", null],
            ["kernel-byte", "ok", null],
            ["load-options", "exposed", null],
            ["foreign-initrd", "exposed", "the foreign initrd's code ran"],
        ]);
        let count = if image == "lvm.raw" { 1 } else { 4 };
        assert_eq!(verdicts, expected.as_array().unwrap()[..count], "{image}: {cases:#?}");
    }
}

//! Writes the first inputs that are not text, into the fuzzers' folders below the working directory.

use std::fs::write;

use ksbake_signing::{KeyPair, Signer, authenticode};
use ksbake_test_kit::efi;
use ksbake_uki::UkiBuilder;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (key, stub, kernel) = (KeyPair::generate("seed")?, efi::systemd_stub("262"), efi::kernel());
    let profile = efi::pe(&[(".profile", b"ID=other"), (".cmdline", b"other")]);
    let uki = UkiBuilder::new(&stub, &kernel)
        .os_release("ID=os")
        .cmdline("ro")
        .join_profile(&profile)
        .build()?;
    let mut signed = Vec::new();
    authenticode::sign_image(&uki.image, &key, &mut signed)?;
    write("program/uki", signed)?;
    write("program/shim", efi::shim(key.certificate().der(), 4, 1))?;
    write("program/grub", efi::grub("blscfg\0"))?;

    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let path = [&b"\x04\x04\x10\0"[..], &utf16("\\shim\0"), b"\x7f\xff\x04\0"].concat();
    let entry =
        [&b"\x01\0\0\0\x14\0"[..], &utf16("OS\0"), &path, &utf16("shim linux ro\0")].concat();
    let files = b"~/shim\n@s~/linux\n@k~BootOrder\n\x01\0~BootNext\n\x01\0~MokNew\n1~/mmx64.efi\n@f~Boot0001\n";
    Ok(write("boot/entry", [&files[..], &entry].concat())?)
}

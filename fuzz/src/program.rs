//! PE files and their signatures, and what shim, GRUB and UKIs have built in.
#![no_main]

#[expect(dead_code, reason = "the input is one file, and not a list of them")]
mod machine;

use ksbake_uki::pe::Pe;
use ksbake_uki::{Bank, Pcr, UkiBuilder};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = ksbake_uki::inspect(bytes);
    let _ = ksbake_signing::authenticode::signatures(bytes);
    let _ = Pe::parse(bytes).map(|pe| pe.section(".vendor_cert").is_some());
    let _ = Pcr::predict(bytes, 1, Bank::Sha256);
    let _ = Pe::parse_truncated(bytes);
    if bytes.len() < 64 << 10 {
        let loader = ksbake_test_kit::efi::systemd_boot("262");
        let files = [
            ("/EFI/BOOT/BOOTX64.EFI", bytes),
            ("/EFI/BOOT/grubx64.efi", &loader),
            ("/EFI/Linux/a.efi", bytes),
        ];
        machine::audit_parts(files.into_iter().map(|(path, bytes)| (path, bytes.into())));
    }
    for builder in
        [UkiBuilder::new(bytes, b"kernel"), UkiBuilder::new(bytes, bytes).join_profile(bytes)]
    {
        if let Ok(uki) = builder.cmdline("ro").build() {
            let mut file = Vec::new();
            assert!(uki.image.write_to(&mut file).is_ok());
            assert!(Pe::parse(&file).is_ok_and(|pe| pe.signed_parts().is_ok()));
        }
    }
});

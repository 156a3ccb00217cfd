//! GRUB's scripts, its environment block and its entries. The input is also tried as a ukify.conf.
#![no_main]

mod machine;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let start = b"~/EFI/BOOT/BOOTX64.EFI\n@g";
    machine::audit(&[start, bytes].concat());
    ksbake::fuzz_ini(bytes);
});

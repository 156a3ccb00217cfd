//! Assembling UKIs: the headers that result, the warnings and the refusals.

use std::fs;

use ksbake_uki::pe::Pe;
use ksbake_uki::{Content, UkiBuilder, Warning};

use crate::fixture::*;

#[test]
fn objdump_finds_headers_that_describe_the_new_file() {
    if !have_binutils() {
        return;
    }
    for emulation in [PE32, PE32_PLUS] {
        let stub = link(emulation, &[]);
        let file = build(UkiBuilder::new(&stub, b"kernel").initrd(vec![1; 0x1001]));
        let field = |file: &[u8], name: &str| {
            let lines = objdump("--private-headers", file);
            let words = lines.iter().find(|words| words.first().is_some_and(|word| word == name));
            u64::from_str_radix(&words.unwrap()[1], 16).unwrap()
        };
        // .sbat, .initrd and .linux take 1, 2 and 1 pages.
        for (name, growth) in [
            ("SizeOfImage", 0x4000),
            ("SizeOfStackReserve", 0),
            ("DllCharacteristics", 0),
            ("Subsystem", 0),
        ] {
            assert_eq!(field(&file, name), field(&stub, name) + growth, "{emulation} {name}");
        }
        // Releases of ld differ in what they count as data, so this is compared with another UKI.
        let other = build(UkiBuilder::new(&stub, &[2; 0x300]));
        let data = "SizeOfInitializedData";
        assert_eq!(field(&file, data), field(&other, data) + 0x1200, "{emulation}");
        assert_eq!(field(&file, "CheckSum"), 0);
        assert!(objdump("--syms", &file).iter().any(|words| words.join(" ") == "no symbols"));
    }
}

#[test]
fn a_section_replaces_the_stubs_in_place_only_if_it_fits() {
    if !have_binutils() {
        return;
    }
    let stub = link(PE32_PLUS, &[(".cmdline", "old"), (".next", "next")]);
    let address =
        |file: &[u8]| Pe::parse(file).unwrap().section(".cmdline").unwrap().memory().start;
    for (size, stays) in [(1, true), (0x1000, true), (0x1001, false)] {
        let file = build(UkiBuilder::without_kernel(&stub).cmdline(vec![b'a'; size]));
        assert_eq!(address(&file) == address(&stub), stays, "{size}");
        assert_eq!(section(&file, ".cmdline"), vec![b'a'; size]);
        assert_eq!(section(&file, ".next"), b"next");
    }
}

#[test]
fn warnings_name_what_is_rarely_intended() {
    if !have_binutils() {
        return;
    }
    let (old, new) = (systemd_stub("255.4"), systemd_stub("256"));
    let kernel = link(PE32_PLUS, &[(".rodata", "Linux version 6.12.0 (builder)")]);
    for (builder, expected) in [
        (UkiBuilder::new(&new, &kernel).cmdline("ro").microcode("code"), &[][..]),
        (
            UkiBuilder::new(&old, &kernel).cmdline("ro").microcode("code"),
            &[Warning::StubIgnores(".ucode")],
        ),
        (UkiBuilder::new(&new, &kernel), &[Warning::NoCmdline]),
        (UkiBuilder::new(&new, b"raw").cmdline("ro"), &[Warning::KernelNotEfi, Warning::NoUname]),
        (UkiBuilder::without_kernel(&old).microcode("code"), &[Warning::NoKernel]),
    ] {
        assert_eq!(builder.build().unwrap().warnings, expected);
    }
}

#[test]
fn a_32_bit_stub_takes_a_64_bit_kernel_but_not_the_reverse() {
    if !have_binutils() {
        return;
    }
    let (x86, x86_64) = (link(PE32, &[]), link(PE32_PLUS, &[]));
    assert!(section(&build(UkiBuilder::new(&x86, &x86_64)), ".linux") == x86_64);
    let error = UkiBuilder::new(&x86_64, &x86).build().unwrap_err().to_string();
    assert!(error.starts_with("the stub is for x86_64 but the kernel is for x86;"), "{error}");
}

#[test]
fn a_stub_that_cannot_be_laid_out_is_refused() {
    if !have_binutils() {
        return;
    }
    let good = link(PE32_PLUS, &[]);
    for (offset, value, fault) in [
        (FILE_ALIGNMENT, 4u32, "its file alignment is 4"),
        (FILE_ALIGNMENT, 0x20000, "its file alignment is 131072"),
        (SECTION_ALIGNMENT, 0, "its section alignment is 0"),
        (FIRST_VIRTUAL_SIZE, 0x1001, "its sections overlap in memory"),
        (SECTION_COUNT, 0, "it has no sections"),
    ] {
        let stub = patched(&good, offset, &value.to_le_bytes());
        let error = UkiBuilder::new(&stub, b"kernel").build().unwrap_err();
        assert_eq!(error.to_string(), format!("the stub cannot be used: {fault}"));
    }
}

#[test]
fn an_initrd_that_changes_before_it_is_written_is_an_error_that_names_it() {
    if !have_binutils() {
        return;
    }
    let stub = link(PE32_PLUS, &[]);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("initrd");
    for changed in ["short", "longer than before"] {
        fs::write(&path, "original").unwrap();
        let builder = UkiBuilder::new(&stub, b"kernel").initrd(Content::open(&path).unwrap());
        let uki = builder.build().unwrap();
        fs::write(&path, changed).unwrap();
        let error = uki.image.write_to(&mut Vec::new()).unwrap_err().to_string();
        assert!(error.starts_with(&format!("cannot read {}: ", path.display())), "{error}");
    }
}

//! Reading PE files: what is read, what is refused and what does not matter.

use ksbake_uki::UkiBuilder;
use ksbake_uki::pe::{Machine, Pe};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::fixture::*;

#[test]
fn sections_are_where_objdump_finds_them() {
    if !have_binutils() {
        return;
    }
    for (emulation, machine) in [(PE32, Machine::X86), (PE32_PLUS, Machine::X86_64)] {
        let file = link(emulation, &[(".sbat", "rows"), (".vendor_cert", "certificate")]);
        let pe = Pe::parse(&file).unwrap();
        assert_eq!(pe.headers().machine(), machine);
        assert!(pe.headers().nx_compatible());

        let mut listed = objdump("--section-headers", &file);
        listed.retain(|words| words.first().is_some_and(|index| index.parse::<u8>().is_ok()));
        assert_eq!(pe.sections().len(), listed.len());
        for words in listed {
            let [size, address, offset] =
                [2, 3, 5].map(|column| u64::from_str_radix(&words[column], 16).unwrap());
            let section = pe.section(&words[1]).unwrap();
            assert_eq!(section.memory(), address..address + size, "{words:?}");
            assert_eq!(section.offset() as u64, offset, "{words:?}");
        }
        assert_eq!(section(&file, ".vendor_cert"), b"certificate");
        assert!(pe.section(".vendor").is_none());
    }
}

#[test]
fn damaged_headers_are_refused_with_their_fault() {
    if !have_binutils() {
        return;
    }
    let good = link(PE32_PLUS, &[]);
    let huge = 0x7fff_ffff_u32.to_le_bytes();
    for (file, fault) in [
        (Vec::new(), "it has no PE header"),
        ([b"ZM", &good[2..]].concat(), "it has no PE header"),
        (patched(&good, 0, b"NE"), "it has no PE header"),
        (good[..pe_start(&good) + 10].into(), "the headers run past the end"),
        (good[..pe_start(&good) + CHECKSUM].into(), "the headers run past the end"),
        (patched(&good, HEADERS_SIZE, &huge), "the headers run past the end"),
        (patched(&good, MAGIC, &[0x07, 0x01]), "neither PE32 nor PE32+"),
        (patched(&good, DIRECTORY_COUNT, &[17]), "directories run past the optional header"),
        (patched(&good, SECTION_COUNT, &[0xff, 0xff]), "the section table runs past the headers"),
        (patched(&good, FIRST_RAW_SIZE, &huge), "section 1 runs past the end"),
        (patched(&good, CERTIFICATE_DIRECTORY, &[0xff; 8]), "certificate table runs past the end"),
    ] {
        let error = Pe::parse(&file).unwrap_err().to_string();
        assert!(error.ends_with(fault), "expected {fault:?}, got {error:?}");
    }
}

#[test]
fn parts_that_are_never_used_cannot_make_a_file_unreadable() {
    if !have_binutils() {
        return;
    }
    let good = link(PE32_PLUS, &[]);
    let mut rich = good.clone();
    rich[0x70..0x78].copy_from_slice(b"Rich\x01\x02\x03\x04");
    // The section table moves up by one directory, into the padding of the headers.
    let mut extra = patched(&patched(&good, DIRECTORY_COUNT, &[17]), OPTIONAL_HEADER_SIZE, &[248]);
    let table = pe_start(&good) + SECTION_TABLE;
    extra.copy_within(table..table + 400, table + 8);
    // Whichever way ld orders them, `.data` is one of the first two sections.
    let third_name = SECTION_TABLE + 2 * 40;

    for (part, file) in [
        ("imports", patched(&good, IMPORT_DIRECTORY, &[0xff; 8])),
        ("resources", patched(&good, RESOURCE_DIRECTORY, &[0xff; 8])),
        ("debug data", patched(&good, DEBUG_DIRECTORY, &[0xff; 8])),
        ("a Rich header without its start", rich),
        ("a seventeenth data directory", extra),
        ("a long name that is no number", patched(&good, third_name, b"/text")),
        ("a long name beyond the file", patched(&good, third_name, b"/9999999")),
        ("a name that is not UTF-8", patched(&good, third_name, b"/\xff\xfe")),
    ] {
        let pe = Pe::parse(&file).unwrap_or_else(|error| panic!("{part}: {error}"));
        assert_eq!(pe.section(".data").unwrap().data(), b"data", "{part}");
        assert!(pe.signed_parts().is_ok(), "{part}");
    }
}

#[test]
fn a_digest_covers_all_but_the_checksum_and_the_certificate_entry() {
    if !have_binutils() {
        return;
    }
    // The data directories of PE32 start 16 bytes earlier.
    for (emulation, entry) in
        [(PE32, CERTIFICATE_DIRECTORY - 16), (PE32_PLUS, CERTIFICATE_DIRECTORY)]
    {
        let file = link(emulation, &[]);
        let pe = Pe::parse(&file).unwrap();
        let mut covered = file.clone();
        covered.drain(pe_start(&file) + entry..pe_start(&file) + entry + 8);
        covered.drain(pe_start(&file) + CHECKSUM..pe_start(&file) + CHECKSUM + 4);
        assert!(pe.signed_parts().unwrap().concat() == covered, "{emulation}");

        let headers = pe.headers().with_certificate_table(0x2000..0x2010).unwrap();
        let expected = patched(&file, entry, &[0, 0x20, 0, 0, 0x10, 0, 0, 0]);
        let expected = patched(&expected, CHECKSUM, &[0; 4]);
        assert!(headers == expected[..pe.headers().size()], "{emulation}");
    }
}

#[test]
fn a_file_without_a_certificate_entry_can_be_hashed_but_not_signed() {
    if !have_binutils() {
        return;
    }
    let file = patched(&link(PE32_PLUS, &[]), DIRECTORY_COUNT, &[4]);
    let pe = Pe::parse(&file).unwrap();
    assert_eq!(pe.signed_parts().unwrap().concat().len(), file.len() - 4);
    let error = pe.headers().with_certificate_table(8..16).unwrap_err();
    assert!(error.to_string().ends_with("no entry for a certificate table"), "{error}");
}

#[test]
fn a_stub_with_random_header_bytes_is_refused_or_gives_a_fully_signed_file() {
    if !have_binutils() {
        return;
    }
    for emulation in [PE32, PE32_PLUS] {
        let good = link(emulation, &[(".vendor_cert", "certificate")]);
        let byte = prop_oneof![Just(0), Just(0xff), Just(b'/'), any::<u8>()];
        let edits = prop::collection::vec((0..pe_start(&good) + SECTION_TABLE + 160, byte), 1..5);
        let config = Config { cases: 1000, failure_persistence: None, ..Config::default() };
        let seed = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
        let result = TestRunner::new_with_rng(config, seed).run(&edits, |edits| {
            let mut stub = good.clone();
            for (offset, byte) in edits {
                stub[offset] = byte;
            }
            let addon = || UkiBuilder::without_kernel(&stub).cmdline("quiet");
            if addon().build().is_ok() {
                let file = build(addon());
                let pe = Pe::parse(&file).unwrap();
                let unsigned = file.len() - pe.signed_parts().unwrap().concat().len();
                // These are the sizes of the checksum alone, and of the checksum with the certificate entry.
                prop_assert!(unsigned == 4 || unsigned == 12);
                prop_assert_eq!(section(&file, ".cmdline"), b"quiet");
            }
            Ok(())
        });
        result.unwrap();
    }
}

//! Makes small EFI programs with binutils, and changes their fields at the offsets of Microsoft's "PE Format".

use std::fs;

use ksbake_test_kit::{have, shell};
use ksbake_uki::UkiBuilder;
use ksbake_uki::pe::Pe;

/// ld's name for 32-bit x86 programs, which are PE32 files.
pub(crate) const PE32: &str = "i386pe";
/// ld's name for 64-bit x86 programs, which are PE32+ files.
pub(crate) const PE32_PLUS: &str = "i386pep";

// These offsets count from the PE signature. From DIRECTORY_COUNT on, they hold only for PE32+.
pub(crate) const SECTION_COUNT: usize = 6;
pub(crate) const OPTIONAL_HEADER_SIZE: usize = 20;
pub(crate) const MAGIC: usize = 24;
pub(crate) const SECTION_ALIGNMENT: usize = 56;
pub(crate) const FILE_ALIGNMENT: usize = 60;
pub(crate) const HEADERS_SIZE: usize = 84;
pub(crate) const CHECKSUM: usize = 88;
pub(crate) const DIRECTORY_COUNT: usize = 132;
pub(crate) const IMPORT_DIRECTORY: usize = 144;
pub(crate) const RESOURCE_DIRECTORY: usize = 152;
pub(crate) const CERTIFICATE_DIRECTORY: usize = 168;
pub(crate) const DEBUG_DIRECTORY: usize = 184;
pub(crate) const SECTION_TABLE: usize = 264;
pub(crate) const FIRST_VIRTUAL_SIZE: usize = SECTION_TABLE + 8;
pub(crate) const FIRST_RAW_SIZE: usize = SECTION_TABLE + 16;

pub(crate) fn have_binutils() -> bool {
    have(&["ld", "objcopy", "objdump"])
}

/// Links an NX-compatible EFI program whose `.data` section holds `data`, and adds text `sections` to it.
pub(crate) fn link(emulation: &str, sections: &[(&str, &str)]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let mut script = format!(
        "printf data >data
        ld -m {emulation} --subsystem 10 --nxcompat --no-insert-timestamp --image-base 0 -e 0 -b binary data -o efi"
    );
    for (index, (name, text)) in sections.iter().enumerate() {
        fs::write(folder.path().join(name), text).unwrap();
        let address = 0x10000 + index * 0x1000;
        script += &format!(
            "\nobjcopy --long-section-names enable --add-section {name}={name} --change-section-address {name}={address} efi"
        );
    }
    shell(folder.path(), &script);
    fs::read(folder.path().join("efi")).unwrap()
}

/// Links a program that identifies itself as this release of systemd-stub.
pub(crate) fn systemd_stub(release: &str) -> Vec<u8> {
    link(PE32_PLUS, &[(".sdmagic", &format!("#### LoaderInfo: systemd-stub {release} ####"))])
}

/// The offset of the PE signature.
pub(crate) fn pe_start(file: &[u8]) -> usize {
    u32::from_le_bytes(file[0x3c..0x40].try_into().unwrap()) as usize
}

/// Returns a copy of `file` with `value` at this offset from the PE signature.
pub(crate) fn patched(file: &[u8], offset: usize, value: &[u8]) -> Vec<u8> {
    let mut copy = file.to_vec();
    copy[pe_start(file) + offset..][..value.len()].copy_from_slice(value);
    copy
}

/// Runs objdump on `file`, and returns the words of each line that it prints.
pub(crate) fn objdump(options: &str, file: &[u8]) -> Vec<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("efi"), file).unwrap();
    let listing = shell(folder.path(), &format!("objdump {options} efi"));
    listing.lines().map(|line| line.split_whitespace().map(String::from).collect()).collect()
}

pub(crate) fn build(builder: UkiBuilder) -> Vec<u8> {
    let image = builder.build().unwrap().image;
    let mut file = Vec::new();
    image.write_to(&mut file).unwrap();
    assert_eq!(file.len() as u64, image.size());
    file
}

pub(crate) fn section<'a>(file: &'a [u8], name: &str) -> &'a [u8] {
    Pe::parse(file).unwrap().section(name).unwrap().data()
}

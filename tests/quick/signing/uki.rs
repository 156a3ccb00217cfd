//! Tests UKI assembly, especially for the faults that other tools have shipped.

use ksbake_uki::UkiBuilder;
use ksbake_uki::pe::Pe;

use crate::fixture::{DLL_FLAGS, Folder, HOST_STUB, MACHINE, SECTION_TABLE, kernel, pe, put, stub};
use crate::support::have;

fn build(builder: UkiBuilder) -> Vec<u8> {
    let mut file = Vec::new();
    builder
        .cmdline("quiet")
        .os_release("ID=test")
        .build()
        .unwrap()
        .image
        .write_to(&mut file)
        .unwrap();
    let pe = Pe::parse(&file).unwrap();
    assert!(pe.sections().windows(2).all(|pair| pair[0].memory().end <= pair[1].memory().start));
    file
}

fn section<'a>(file: &'a [u8], name: &str) -> &'a [u8] {
    Pe::parse(file).unwrap().section(name).unwrap().data()
}

#[test]
fn sections_follow_a_large_stub_whose_headers_are_full() {
    let code = vec![7; 3 << 20];
    let stub = pe(&[(".text", &code), (".a", b"a"), (".b", b"b"), (".c", b"c")]);
    let file = build(UkiBuilder::new(&stub, &kernel()));
    assert!(section(&file, ".text") == code);
    assert_eq!(section(&file, ".cmdline"), b"quiet");
}

#[test]
fn the_kernel_is_embedded_without_padding() {
    assert_eq!(section(&build(UkiBuilder::new(&stub(), &kernel())), ".linux"), kernel());
}

#[test]
fn merged_sbat_data_may_outgrow_the_stubs_section() {
    for count in [1, 50, 500] {
        let rows = "ours,3,a,b,c,d\n".repeat(count);
        let file = build(UkiBuilder::new(&stub(), &kernel()).sbat(rows.as_bytes()));
        let (header, rest) =
            str::from_utf8(section(&file, ".sbat")).unwrap().split_once('\n').unwrap();
        assert!(header.starts_with("sbat,1,SBAT Version,"));
        assert_eq!(rest, format!("stub,1,a,b,c,d\nlinux,2,a,b,c,d\n{rows}"));
        assert_eq!(section(&file, ".data"), b"data");
        let pe = Pe::parse(&file).unwrap();
        assert_eq!(pe.sections().iter().filter(|section| section.name() == ".sbat").count(), 1);
    }
}

#[test]
fn the_nx_flag_needs_both_stub_and_kernel() {
    for (in_stub, in_kernel) in [(1, 1), (1, 0), (0, 1)] {
        let (mut stub, mut kernel) = (stub(), kernel());
        put(&mut stub, DLL_FLAGS, &[0, in_stub]);
        put(&mut kernel, DLL_FLAGS, &[0, in_kernel]);
        assert_eq!(build(UkiBuilder::new(&stub, &kernel))[DLL_FLAGS + 1], in_stub & in_kernel);
    }
}

#[test]
fn unusable_parts_are_refused_and_the_old_output_stays() {
    let folder = Folder::new();
    let (mut arm, mut cramped) = (kernel(), stub());
    put(&mut arm, MACHINE, &[0x64, 0xaa]);
    put(&mut cramped, SECTION_TABLE + 12, &[0, 2]);
    folder.write("arm", arm);
    folder.write("cramped", cramped);
    folder.write("cut", &kernel()[..0x300]);
    folder.write("text", "text");
    folder.write("uki", build(UkiBuilder::new(&stub(), &kernel())));
    for (options, message) in [
        ("--stub stub --linux arm", "the kernel is for aarch64"),
        ("--stub stub --linux cut", "truncated"),
        ("--stub text --linux linux", "no PE header"),
        ("--stub uki --linux linux", "a UKI already"),
        ("--stub cramped --linux linux", "no room for more section headers"),
        ("--stub stub --linux linux --initrd absent", "cannot read absent"),
        ("--stub stub --linux linux --sbat a,1,b", "fewer than six columns"),
        ("--stub stub --linux linux --sbat a,1,,c,d,e", "empty column"),
        ("--stub stub --linux linux --sbat a,x,b,c,d,e", "not a number"),
    ] {
        folder.ksbake(&format!("uki build {options} -o text")).exits(2).says(message);
        assert_eq!(folder.read("text"), b"text");
    }
}

#[test]
fn binutils_and_inspect_read_back_what_went_in() {
    if !have(&[HOST_STUB, "objdump", "objcopy"]) {
        return;
    }
    let folder = Folder::new();
    folder.write("one", "abcde");
    folder.write("cmdline", "ro  quiet\n");
    folder.ksbake("uki build --linux linux --initrd one --initrd one --cmdline @cmdline --os-release ID=x -o uki").exits(0);
    folder.tool("objdump -h uki").exits(0).prints(".linux").prints(".sbat");
    let json: serde_json::Value =
        serde_json::from_str(&folder.ksbake("uki inspect --json uki").exits(0).stdout).unwrap();
    for (name, expected) in [
        (".initrd", "abcde\0\0\0abcde\0\0\0"),
        (".cmdline", "ro  quiet\n"),
        (".osrel", "ID=x"),
        (".uname", "6.1.0-test"),
    ] {
        folder.tool(&format!("objcopy --dump-section {name}=section uki copy")).exits(0);
        assert_eq!(folder.read("section"), expected.as_bytes());
        let shown = json["sections"]
            .as_array()
            .unwrap()
            .iter()
            .find(|section| section["name"] == name)
            .unwrap();
        assert_eq!(shown["sha256"], hex::encode(openssl::sha::sha256(expected.as_bytes())));
    }
    folder.ksbake("uki inspect uki").exits(0).prints("    6.1.0-test\n");
}

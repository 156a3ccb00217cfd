//! Finding the release in a kernel image.

use ksbake_uki::kernel_release;

/// The start of an x86 kernel (the kernel's Documentation/arch/x86/boot.rst), with its version string at 0x300.
fn bzimage(version_pointer: u16) -> Vec<u8> {
    let mut file = vec![0; 0x300];
    file[0x200..0x208].copy_from_slice(b"\xeb\x6aHdrS\x0f\x02");
    file[0x20e..0x210].copy_from_slice(&version_pointer.to_le_bytes());
    [&file[..], b"6.1.0-9-amd64 (builder@example.org) #1 SMP\0"].concat()
}

#[test]
fn the_release_comes_from_the_setup_header_or_the_banner() {
    let banner = |release: &str| format!("\0Linux version {release} (builder)").into_bytes();
    for (case, kernel, expected) in [
        ("a setup header", bzimage(0x100), Some("6.1.0-9-amd64")),
        ("no version pointer", bzimage(0), None),
        ("a pointer beyond the file", bzimage(0xffff), None),
        ("a truncated setup header", bzimage(0x100)[..0x20f].into(), None),
        ("a banner", banner("6.12.0-arm64"), Some("6.12.0-arm64")),
        ("a format string first", [banner("%s"), banner("6.12.0")].concat(), Some("6.12.0")),
        ("a release too long for uname", banner(&"6".repeat(65)), None),
    ] {
        assert_eq!(kernel_release(&kernel), expected, "{case}");
    }
}

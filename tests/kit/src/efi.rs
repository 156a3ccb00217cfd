//! Makes small EFI programs and variable stores.

pub const MACHINE: usize = 0x44;
pub const DLL_FLAGS: usize = 0x9e;
pub const SECTION_TABLE: usize = 0x148;

pub fn put(bytes: &mut [u8], offset: usize, value: &[u8]) {
    bytes[offset..offset + value.len()].copy_from_slice(value);
}

/// Makes an NX-compatible x86_64 program whose headers have room for four sections.
pub fn pe(sections: &[(&str, &[u8])]) -> Vec<u8> {
    let le_u32 = |value: usize| (value as u32).to_le_bytes();
    let mut file = vec![0; 0x200];
    put(&mut file, 0, b"MZ");
    put(&mut file, 0x40, &[b'P', b'E', 0, 0, 0x64, 0x86, sections.len() as u8]);
    put(&mut file, 0x54, &[0xf0, 0, 0x22, 0, 0x0b, 0x02]);
    put(&mut file, 0x9c, &[10, 0, 0, 1]);
    let mut address = 0x1000;
    for (index, (name, data)) in sections.iter().enumerate() {
        let (header, raw) = (SECTION_TABLE + 40 * index, data.len().next_multiple_of(0x200));
        let fields = [data.len(), address, raw, file.len(), 0, 0, 0, 0x4000_0040].map(le_u32);
        put(&mut file, header, name.as_bytes());
        put(&mut file, header + 8, fields.as_flattened());
        file.extend(*data);
        file.resize(file.len().next_multiple_of(0x200), 0);
        address += raw.next_multiple_of(0x1000);
    }
    for (offset, value) in
        [(0x3c, 0x40), (0x78, 0x1000), (0x7c, 0x200), (0x90, address), (0x94, 0x200), (0xc4, 16)]
    {
        put(&mut file, offset, &le_u32(value));
    }
    file
}

pub fn stub() -> Vec<u8> {
    pe(&[(".text", b"code"), (".sbat", b"sbat,1,a,b,c,d\nstub,1,a,b,c,d\n\0"), (".data", b"data")])
}

/// Makes a stub that claims to be this release of systemd-stub.
pub fn systemd_stub(release: &str) -> Vec<u8> {
    pe(&[
        (".text", b"code"),
        (".sdmagic", format!("#### LoaderInfo: systemd-stub {release} ####").as_bytes()),
    ])
}

/// Makes a shim of the given SBAT `generation`. It trusts the certificate `vendor`, and revokes the
/// generations before `min_generation`.
pub fn shim(vendor: &[u8], generation: u32, min_generation: u32) -> Vec<u8> {
    let words =
        |words: &[usize]| words.iter().flat_map(|word| (*word as u32).to_le_bytes()).collect();
    let table = [words(&[vendor.len(), 0, 16, 16]), vendor.to_vec()].concat();
    let level = format!("sbat,1,2021030218\nshim,{min_generation}\n\0");
    let levels = [words(&[0, 8, 8]), level.into_bytes()].concat();
    let sbat = format!("sbat,1,a,b,c,d\nshim,{generation},a,b,1.0,d\n");
    // The long names are in the string table, which ends the file.
    let mut file = pe(&[("/4", &table), ("/17", &levels), (".sbat", sbat.as_bytes())]);
    let strings = (file.len() as u32).to_le_bytes();
    put(&mut file, 0x4c, &strings);
    [&file[..], b"\x1c\0\0\0.vendor_cert\0.sbatlevel\0"].concat()
}

/// Makes this release of systemd-boot, which has the GUID under which a loader offers initrds.
pub fn systemd_boot(release: &str) -> Vec<u8> {
    let guid = uuid::uuid!("5568e427-68fc-4f3d-ac74-ca555231cc68").to_bytes_le();
    pe(&[
        (".rodata", &guid),
        (".sdmagic", format!("#### LoaderInfo: systemd-boot {release} ####").as_bytes()),
        (".sbat", b"sbat,1,a,b,c,d\nsystemd-boot,2,a,b,1.0,d\n"),
    ])
}

/// Makes a GRUB whose prefix is `/EFI/os`. Its one module holds `strings`, by which its features are recognised.
pub fn grub(strings: &str) -> Vec<u8> {
    let object = |kind: u32, body: &[u8]| {
        [&kind.to_le_bytes()[..], &(body.len() as u32 + 8).to_le_bytes(), body].concat()
    };
    let objects = [object(0, strings.as_bytes()), object(3, b"/EFI/os\0")].concat();
    let sizes = [24, 24 + objects.len() as u64].map(u64::to_le_bytes);
    let modules = [b"mimg\0\0\0\0", sizes.as_flattened(), &objects].concat();
    pe(&[("mods", &modules), (".sbat", b"sbat,1,a,b,c,d\ngrub,5,a,b,2.12,d\n")])
}

/// Makes a kernel of release 6.1.0-test, whose length is odd.
pub fn kernel() -> Vec<u8> {
    let setup = b"\0\0HdrS\0\0\0\0\0\0\0\0\x10\x006.1.0-test (builder) #1\0";
    [pe(&[(".setup", setup), (".sbat", b"sbat,1,a,b,c,d\nlinux,2,a,b,c,d\n")]), b"end".into()]
        .concat()
}

/// Makes an empty variable store.
pub fn store(size: usize) -> Vec<u8> {
    let guid = |digits| uuid::Uuid::from_u128(digits).to_bytes_le();
    let mut file = vec![0; 100];
    put(&mut file, 16, &guid(0xfff12b8d_7696_4c8b_a985_2747075b4f50));
    put(&mut file, 32, &(size as u64).to_le_bytes());
    put(&mut file, 40, b"_FVH\0\0\0\0\x48");
    let sum = file
        .chunks(2)
        .fold(0u16, |sum, pair| sum.wrapping_sub(u16::from_le_bytes([pair[0], pair[1]])));
    put(&mut file, 50, &sum.to_le_bytes());
    put(&mut file, 72, &guid(0xaaf32c78_947b_439a_a180_2e144ec37792));
    put(&mut file, 88, &(size as u32 - 72).to_le_bytes());
    put(&mut file, 92, &[0x5a, 0xfe]);
    file.resize(size, 0xff);
    file
}

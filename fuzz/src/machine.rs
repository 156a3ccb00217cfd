//! Turns a fuzzer's input into an ESP and variables, and audits them.

use std::io::{Cursor, Write};

use ksbake_signing::{Guid, Variable, VariableStore, mok};
use ksbake_test_kit::efi;

const GLOBAL: Guid = Guid::from_u128(0x8be4df61_93ca_11d2_aa0d_00e098032b8c);
const LOADER: Guid = Guid::from_u128(0x4a67b082_0a4c_41cf_b6c7_440b29bb8c4f);

/// `input` holds parts that each start with `~` and a line with a name. A name with a slash is a file's, and any other
/// a variable's. Secure Boot is off, so that no signature stands in the way.
pub(crate) fn audit(input: &[u8]) -> Option<()> {
    let parts = input.split(|byte| *byte == b'~').skip(1).take(24).map(|part| {
        let (name, body) = part.split_at(part.iter().position(|byte| *byte == b'\n')?);
        Some((str::from_utf8(name).ok().filter(|name| name.is_ascii())?, contents(&body[1..])))
    });
    audit_parts(parts.flatten())
}

pub(crate) fn audit_parts<'a>(parts: impl Iterator<Item = (&'a str, Vec<u8>)>) -> Option<()> {
    let (mut disk, mut store) =
        (Cursor::new(vec![0; 192 << 10]), VariableStore::parse(efi::store(16384)).ok()?);
    fatfs::format_volume(&mut disk, fatfs::FormatVolumeOptions::new()).ok()?;
    let volume = fatfs::FileSystem::new(&mut disk, fatfs::FsOptions::new()).ok()?;
    for (name, contents) in parts {
        if let Some(path) = name
            .strip_prefix('/')
            .filter(|path| !path.contains("//") && !path.ends_with('/') && !path.is_empty())
        {
            for (end, _) in path.match_indices('/').filter(|(end, _)| *end > 0) {
                volume.root_dir().create_dir(&path[..end]).ok()?;
            }
            volume.root_dir().create_file(path).ok()?.write_all(&contents).ok()?;
        } else {
            let vendor = [("Loader", LOADER), ("Mok", mok::SHIM)]
                .into_iter()
                .find(|(start, _)| name.starts_with(start));
            store
                .set(Variable::new(vendor.map_or(GLOBAL, |(_, guid)| guid), name, 3, contents))
                .ok()?;
        }
    }
    volume.unmount().ok()?;
    ksbake::fuzz_boot(disk.into_inner(), &store);
    Some(())
}

/// A body that starts with `@` and a letter stands for a program, or for the rest of it in UTF-16.
fn contents(body: &[u8]) -> Vec<u8> {
    let [b'@', kind, rest @ ..] = body else { return body.into() };
    let text = String::from_utf8_lossy(rest);
    let (first, second) = text.split_once('\n').unwrap_or((&text, ""));
    match kind {
        b's' => efi::shim(b"", 4, 1),
        b'b' => efi::systemd_boot(first),
        b'g' => efi::grub(&first.replace(' ', "\0")),
        b'f' => efi::stub(),
        b'k' => efi::kernel(),
        b'u' => {
            let (stub, kernel) = (efi::systemd_stub(first), efi::kernel());
            let profile = efi::pe(&[(".profile", second.as_bytes()), (".cmdline", b"other")]);
            let uki = ksbake_uki::UkiBuilder::new(&stub, &kernel)
                .os_release(second)
                .cmdline(second)
                .join_profile(&profile);
            let mut file = Vec::new();
            uki.build().iter().for_each(|uki| drop(uki.image.write_to(&mut file)));
            file
        }
        _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    }
}

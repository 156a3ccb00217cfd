//! Opens the disk inside an image file, which is qcow2 or raw.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::medium::{Medium, RawFile};
use super::qcow2::Qcow2;

pub(crate) const MAX_BACKING_FILES: usize = 16;

/// The disk formats that QEMU converts, each with the offset of its magic number, that number, and QEMU's name for it.
const OTHER_DISKS: [(u64, &[u8], &str); 8] = [
    (0, b"KDMV", "vmdk"),
    (0, b"# Disk DescriptorFile", "vmdk"),
    (0, b"vhdxfile", "vhdx"),
    (0, b"conectix", "vpc"),
    (64, b"\x7f\x10\xda\xbe", "vdi"),
    (0, b"QED\0", "qed"),
    (0, b"WithoutFreeSpace", "parallels"),
    (0, b"WithouFreSpacExt", "parallels"),
];
/// The wrappers in which images are published, each with its magic number as above, its name, and the command that
/// unpacks it.
const WRAPPERS: [(u64, &[u8], &str, &str); 8] = [
    (0, b"\xfd7zXZ\0", "compressed with xz", "xz -dc IMAGE >disk.img"),
    (0, b"\x1f\x8b\x08", "compressed with gzip", "gzip -dc IMAGE >disk.img"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", "zstd -dc IMAGE >disk.img"),
    (0, b"BZh", "compressed with bzip2", "bzip2 -dc IMAGE >disk.img"),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4", "lz4 -dc IMAGE >disk.img"),
    (0, b"PK\x03\x04", "a zip archive", "unzip IMAGE"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", "7z x IMAGE"),
    (257, b"ustar", "a tar archive, as an OVA file or a Vagrant box is", "tar -xf IMAGE"),
];

/// Opens a qcow2 or raw image. An image that has a backing file is refused unless `follow_backing` is set.
pub(crate) fn open(path: &Path, follow_backing: bool) -> Result<Box<dyn Medium>> {
    let open_file = |path: &Path| Ok(Box::new(RawFile::open(path)?) as _);
    open_as(path, None, if follow_backing { MAX_BACKING_FILES } else { 0 }, &open_file)
}

/// Whether `path` is meant as a disk image, by its name or else by its first sector. It need not be a usable one.
pub(crate) fn is_image(path: &Path) -> bool {
    const ENDINGS: [&str; 3] = ["img", "qcow2", "raw"];
    const MBR_SIGNATURE: [u8; 2] = [0x55, 0xaa];
    let by_contents = |file: RawFile| {
        file.read(0, 4).is_ok_and(|magic| magic == Qcow2::MAGIC)
            || file.read(510, 2).is_ok_and(|signature| signature == MBR_SIGNATURE)
            || refuse_other_formats(&file).is_err()
    };
    path.extension().is_some_and(|ending| ENDINGS.iter().any(|known| ending == *known))
        || path.is_file() && RawFile::open(path).is_ok_and(by_contents)
}

/// Opens an image whose files are reached with `open_file`, such as those of another host.
pub(crate) fn open_as(
    path: &Path,
    format: Option<&str>,
    backing_files_left: usize,
    open_file: &dyn Fn(&Path) -> Result<Box<dyn Medium>>,
) -> Result<Box<dyn Medium>> {
    let raw = open_file(path)?;
    if format == Some("raw") {
        return Ok(raw);
    } else if raw.read(0, 4)? != Qcow2::MAGIC {
        refuse_other_formats(&*raw)?;
        return Ok(raw);
    }
    let image = Qcow2::new(raw, |name, format| {
        if backing_files_left == 0 {
            bail!("it builds on the file {name:?}; if you trust that name, give --follow-backing");
        }
        open_as(&path.with_file_name("").join(name), format, backing_files_left - 1, open_file)
            .with_context(|| format!("its backing file {name:?}"))
    })?;
    Ok(Box::new(image))
}

/// Fails if `file` is in a format that would be misread as a raw disk, and names the command that converts it.
fn refuse_other_formats(file: &dyn Medium) -> Result<()> {
    let has =
        |offset, magic: &[u8]| file.read(offset, magic.len()).is_ok_and(|found| found == magic);
    if let Some((.., name)) = OTHER_DISKS.iter().find(|(offset, magic, _)| has(*offset, magic)) {
        bail!(
            "it is a {name} image, and only qcow2 and raw are read; convert it with \
             `qemu-img convert -f {name} -O qcow2 IMAGE disk.qcow2`"
        );
    }
    match WRAPPERS.iter().find(|(offset, magic, ..)| has(*offset, magic)) {
        Some((.., what, command)) => bail!("it is {what}; unpack it with `{command}`"),
        None => Ok(()),
    }
}

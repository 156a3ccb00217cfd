//! Reads where a boot starts: in the firmware's boot entries (UEFI 2.10, 3.1.3), or in the fallback loader's CSV file.

use ksbake_signing::VariableStore;
use uuid::Uuid;
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::variables::GLOBAL;
use crate::formats::text::{to_utf16, utf16};

/// Bits of a load option's attributes. The category is zero for an option that boots a system.
const ACTIVE: u32 = 1;
const CATEGORY: u32 = 0x1f00;
/// Types and subtypes of device path nodes (10.3).
const HARD_DRIVE: [u8; 2] = [4, 1];
const FILE_PATH: [u8; 2] = [4, 4];
const END: [u8; 2] = [0x7f, 0xff];
/// The nodes of a network card's address, of a URI, of a CD's boot image, and of a program inside the firmware.
const NOT_ON_A_DISK: [[u8; 2]; 4] = [[3, 11], [3, 24], [4, 2], [4, 6]];
const MAX_OPTIONS: usize = 256;

/// The start of a boot entry (3.1.3). Its title, its device path and its arguments follow.
#[derive(FromBytes)]
#[repr(C)]
struct LoadOption {
    attributes: U32,
    path_length: U16,
}

/// The start of a node in a device path (10.3.1).
#[derive(FromBytes)]
#[repr(C)]
struct Node {
    /// The type and the subtype.
    kind: [u8; 2],
    /// The length of the whole node.
    length: U16,
}

/// The body of a node that names a partition (10.3.5.1).
#[derive(FromBytes)]
#[repr(C)]
struct HardDrive {
    number: U32,
    _start_and_size: [u8; 16],
    guid: [u8; 16],
}

#[derive(Clone, Default)]
pub(crate) struct BootOption {
    /// The name of the variable or file that this option comes from.
    pub(crate) origin: String,
    /// The number and the GUID of the partition. Without one, firmware tries every volume.
    pub(crate) partition: Option<(u32, Uuid)>,
    /// The program's path. If it is empty, firmware takes the removable-media path.
    pub(crate) path: String,
    /// The program's load options, which usually are UTF-16 text. shim reads them as the name of its second stage.
    pub(crate) arguments: Vec<u8>,
    /// Whether the option names something other than a disk, such as the network or the firmware's shell.
    pub(crate) is_elsewhere: bool,
    /// Whether the option names a partition inside another, which is how firmware names a logical one.
    pub(crate) is_nested: bool,
    /// Whether the firmware passes the option over, unless `BootNext` names it.
    pub(crate) is_inactive: bool,
}

/// The entry that `BootNext` names. Firmware tries it first, even if it is inactive.
pub(crate) fn next(store: &VariableStore) -> Option<BootOption> {
    listed(store, "BootNext", "Boot").next()
}

/// The active entries of a `kind`, which is `Boot`, `Driver` or `SysPrep`, in the order in which firmware tries them.
pub(crate) fn in_order(store: &VariableStore, kind: &str) -> Vec<BootOption> {
    listed(store, &format!("{kind}Order"), kind).filter(|option| !option.is_inactive).collect()
}

/// The boot entries that name a file.
pub(crate) fn stored(store: &VariableStore) -> Vec<BootOption> {
    let all = next(store).into_iter().chain(in_order(store, "Boot"));
    all.filter(|option| !option.path.is_empty()).collect()
}

fn listed(store: &VariableStore, list: &str, kind: &str) -> impl Iterator<Item = BootOption> {
    let numbers = store.get(GLOBAL, list).map_or(&[][..], |variable| variable.data.as_chunks().0);
    let names = numbers.iter().map(move |pair| format!("{kind}{:04X}", u16::from_le_bytes(*pair)));
    names.take(MAX_OPTIONS).filter_map(|name| parse(&store.get(GLOBAL, &name)?.data, name))
}

fn parse(data: &[u8], origin: String) -> Option<BootOption> {
    let (header, rest) = LoadOption::read_from_prefix(data).ok()?;
    let title_length = rest.as_chunks().0.iter().position(|unit| *unit == [0, 0])?;
    let (mut nodes, arguments) =
        rest[2 * title_length + 2..].split_at_checked(header.path_length.into())?;
    let is_inactive = header.attributes.get() & (ACTIVE | CATEGORY) != ACTIVE;
    let mut option =
        BootOption { origin, arguments: arguments.into(), is_inactive, ..BootOption::default() };
    loop {
        let (node, rest) = Node::read_from_prefix(nodes).ok()?;
        let (body, later) =
            rest.split_at_checked(usize::from(node.length).checked_sub(size_of::<Node>())?)?;
        match node.kind {
            END => return Some(option),
            HARD_DRIVE => {
                let (drive, _) = HardDrive::read_from_prefix(body).ok()?;
                option.is_nested = option.partition.is_some();
                option.partition = Some((drive.number.get(), Uuid::from_bytes_le(drive.guid)));
            }
            // A path may be spread over several nodes, each of which starts a new name.
            FILE_PATH => {
                let part = utf16(body).replace('\\', "/");
                option.path = format!(
                    "{}/{}",
                    option.path.trim_end_matches('/'),
                    part.trim_start_matches('/')
                );
            }
            kind => option.is_elsewhere |= NOT_ON_A_DISK.contains(&kind),
        }
        nodes = later;
    }
}

/// Parses `bytes`, the CSV file at `folder/name` (see shim's README.fallback). The arguments get no final NUL.
pub(crate) fn from_csv(folder: &str, name: &str, bytes: &[u8]) -> Vec<BootOption> {
    let option = |row: &str| {
        let mut fields = row.split(',');
        let (file, label) = (fields.next()?, fields.next()?);
        (!file.is_empty() && !label.is_empty()).then(|| BootOption {
            origin: format!("{folder}/{name}"),
            path: format!("{folder}/{}", file.replace('\\', "/")),
            arguments: to_utf16(fields.next().unwrap_or_default()),
            ..BootOption::default()
        })
    };
    let text = utf16(bytes);
    text.trim_start_matches('\u{feff}')
        .split(['\r', '\n'])
        .filter_map(option)
        .take(MAX_OPTIONS)
        .collect()
}

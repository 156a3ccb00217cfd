//! Reads where a boot starts: in the firmware's boot entries (UEFI 2.10, 3.1.3), or in the fallback loader's CSV file.

use ksbake_signing::VariableStore;
use uuid::Uuid;
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::variables::GLOBAL;
use crate::formats::text::utf16;

const ACTIVE: u32 = 1;
/// Types and subtypes of device path nodes (10.3.5).
const HARD_DRIVE: [u8; 2] = [4, 1];
const FILE_PATH: [u8; 2] = [4, 4];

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
    _number_start_and_size: [u8; 20],
    guid: [u8; 16],
}

pub(crate) struct BootOption {
    /// The name of the variable or file that this option comes from.
    pub(crate) origin: String,
    pub(crate) partition: Option<Uuid>,
    pub(crate) path: String,
    /// The arguments for the program. shim reads them as the name of its second stage.
    pub(crate) arguments: String,
}

/// The active entries that name a file, in the order in which firmware tries them.
pub(crate) fn stored(store: &VariableStore) -> Vec<BootOption> {
    let numbers = ["BootNext", "BootOrder"].into_iter().filter_map(|name| store.get(GLOBAL, name));
    let numbers = numbers
        .flat_map(|variable| variable.data.as_chunks().0)
        .map(|pair| u16::from_le_bytes(*pair));
    let names = numbers.take(256).map(|number| format!("Boot{number:04X}"));
    names.filter_map(|name| parse(&store.get(GLOBAL, &name)?.data, name)).collect()
}

fn parse(data: &[u8], origin: String) -> Option<BootOption> {
    let (header, rest) = LoadOption::read_from_prefix(data).ok()?;
    let title_length = rest.as_chunks().0.iter().position(|unit| *unit == [0, 0])?;
    let (mut nodes, arguments) =
        rest[2 * title_length + 2..].split_at_checked(header.path_length.into())?;
    let (mut partition, mut path) = (None, String::new());
    while let Ok((node, rest)) = Node::read_from_prefix(nodes) {
        let length = usize::from(node.length).saturating_sub(size_of::<Node>());
        let (body, later) = rest.split_at_checked(length)?;
        match node.kind {
            HARD_DRIVE => {
                partition =
                    Some(Uuid::from_bytes_le(HardDrive::read_from_prefix(body).ok()?.0.guid))
            }
            FILE_PATH => path += &utf16(body),
            _ => {}
        }
        nodes = later;
    }
    let path = path.replace('\\', "/");
    (header.attributes.get() & ACTIVE != 0 && !path.is_empty()).then(|| BootOption {
        origin,
        partition,
        path,
        arguments: utf16(arguments),
    })
}

/// Parses the first row of `bytes`, the CSV file at `folder/name` (see shim's README.fallback).
pub(crate) fn from_csv(folder: &str, name: &str, bytes: &[u8]) -> Option<BootOption> {
    let text = utf16(bytes);
    let mut fields = text.trim_start_matches('\u{feff}').lines().next()?.split(',');
    let path = format!("{folder}/{}", fields.next()?);
    let arguments = fields.nth(1).unwrap_or_default().to_owned();
    Some(BootOption { origin: format!("{folder}/{name}"), partition: None, path, arguments })
}

//! Reads where a boot starts: in the firmware's boot entries (UEFI 2.10, 3.1.3), or in the fallback loader's CSV file.

use ksbake_signing::VariableStore;
use uuid::Uuid;

use super::variables::GLOBAL;
use crate::formats::text::utf16;

const ACTIVE: u8 = 1;
/// Types and subtypes of device path nodes (10.3.5).
const HARD_DRIVE: [u8; 2] = [4, 1];
const FILE_PATH: [u8; 2] = [4, 4];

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
    let ([flags, _, _, _, low, high], rest) = data.split_first_chunk::<6>()?;
    let title_length = rest.as_chunks().0.iter().position(|unit| *unit == [0, 0])?;
    let (mut nodes, arguments) =
        rest[2 * title_length + 2..].split_at_checked(u16::from_le_bytes([*low, *high]).into())?;
    let (mut partition, mut path) = (None, String::new());
    while let Some(&[kind, subtype, low, high]) = nodes.first_chunk() {
        let (node, later) =
            nodes.split_at_checked(u16::from_le_bytes([low, high]).max(4).into())?;
        match [kind, subtype] {
            HARD_DRIVE => partition = Uuid::from_slice_le(node.get(24..40)?).ok(),
            FILE_PATH => path += &utf16(&node[4..]),
            _ => {}
        }
        nodes = later;
    }
    let path = path.replace('\\', "/");
    (flags & ACTIVE != 0 && !path.is_empty()).then(|| BootOption {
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

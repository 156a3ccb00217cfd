//! The disk's file systems under the names that GRUB gives them, such as `hd0,gpt2` and `lvm/vg-root`.

mod fstest;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Result, bail, ensure};

use self::fstest::Partitions;
use super::links::Place;
use crate::formats::fat::Fat;
use crate::formats::lvm::is_physical_volume as is_lvm;
use crate::formats::medium::Medium;
use crate::formats::partition_table::{PartitionTable, TableEntry};
use crate::formats::text::contains;
use crate::image::root::{HEAD_BYTES, has_known_file_system, is_understood};

/// A smaller partition, such as one for a BIOS loader, holds no kernel.
const SMALLEST_BOOT: u64 = 16 << 20;
/// The limits on the runs of `grub-fstest`, and on the bytes that they return.
const MAX_RUNS: usize = 400;
const MAX_READ_BYTES: usize = 2 << 30;

/// The output of `grub-fstest`, or its error.
type Answer = Result<Rc<[u8]>, String>;

#[derive(Clone)]
pub(crate) enum Found {
    File(Rc<[u8]>),
    Folder,
    Nothing,
}

/// The property by which GRUB's `search` command looks for a device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    Uuid,
    Label,
    File,
}

pub(crate) struct Devices<'a> {
    disk: &'a dyn Medium,
    volumes: &'a [Fat<'a>],
    partitions: Vec<TableEntry>,
    pub(crate) is_msdos: bool,
    /// The partitions that are ready for `grub-fstest`, by number. `None` stands for all of LVM's together.
    opened: RefCell<HashMap<Option<u32>, Rc<Partitions>>>,
    answers: RefCell<HashMap<String, Answer>>,
    bytes_read: Cell<usize>,
}

impl<'a> Devices<'a> {
    pub(crate) fn new(disk: &'a dyn Medium, volumes: &'a [Fat<'a>]) -> Result<Self> {
        Ok(Self {
            disk,
            volumes,
            partitions: PartitionTable::bootable_partitions(disk)?.into_iter().take(128).collect(),
            is_msdos: PartitionTable::read(disk)?.is_some_and(|table| table.msdos),
            opened: RefCell::default(),
            answers: RefCell::default(),
            bytes_read: Cell::default(),
        })
    }

    pub(crate) fn name(&self, number: u32) -> String {
        match number {
            0 => "hd0".into(),
            _ => format!("hd0,{}{number}", if self.is_msdos { "msdos" } else { "gpt" }),
        }
    }

    pub(super) fn partition(&self, device: &str) -> Option<&TableEntry> {
        let is_named = |partition: &&TableEntry| {
            device == self.name(partition.number) || device == format!("hd0,{}", partition.number)
        };
        self.partitions.iter().find(is_named)
    }

    pub(super) fn fat(&self, device: &str) -> Option<&'a Fat<'a>> {
        let number = self.partition(device)?.number;
        self.volumes.iter().find(|volume| volume.partition.number == number)
    }

    /// Reads a file. With `is_glance`, the result may hold only its first byte.
    pub(crate) fn read(&self, Place { device, path }: &Place, is_glance: bool) -> Result<Found> {
        if !path.starts_with('/') {
            return Ok(Found::Nothing);
        } else if let Some(volume) = self.fat(device) {
            return Ok(match volume.read(path)? {
                Some(bytes) => Found::File(bytes.into()),
                None if volume.has(path)? => Found::Folder,
                None => Found::Nothing,
            });
        } else if self.partition(device).is_none() && device.starts_with("hd0") {
            return Ok(Found::Nothing);
        }
        let options: &[&str] = if is_glance { &["--length=1"] } else { &[] };
        Ok(match self.ask(device, options, &["cat"], Some(path))? {
            Ok(bytes) => Found::File(bytes),
            Err(error) if error.ends_with("not a regular file.") => Found::Folder,
            Err(error)
                if ["' not found.", "not a directory."].iter().any(|end| error.ends_with(end)) =>
            {
                Found::Nothing
            }
            Err(error) => bail!("{}", error.replace("\n  | ", ": ")),
        })
    }

    /// The names of the files in a folder.
    pub(super) fn list(&self, Place { device, path }: &Place) -> Result<Vec<String>> {
        if let Some(volume) = self.fat(device) {
            let files = volume.list(path)?.into_iter().filter(|entry| !entry.is_folder);
            return Ok(files.map(|entry| entry.name).collect());
        }
        let listing = self.ask(device, &[], &["ls", "--", "-l"], Some(&format!("{path}/")))?;
        let listing = listing.map_err(anyhow::Error::msg)?;
        // Each line has a size, a time and a name. The name of a folder ends in a slash.
        let name =
            |line: &str| Some(line.split_once(' ')?.1.trim_start().split_once(' ')?.1.to_owned());
        Ok(String::from_utf8_lossy(&listing)
            .lines()
            .filter_map(name)
            .filter(|name| !name.ends_with('/'))
            .collect())
    }

    /// Returns the devices that GRUB's `search` would match.
    pub(super) fn search(&self, key: Key, value: &str) -> Result<Vec<String>> {
        let mut found = Vec::new();
        for partition in &self.partitions {
            let (device, head) = (self.name(partition.number), self.head(partition)?);
            let is_match = if self.fat(&device).is_some() && key != Key::File {
                fat_has(&head, key, value)
            } else if key == Key::File {
                (self.fat(&device).is_some() || has_known_file_system(&head))
                    && self.has_file(&device, value)?
            } else {
                // Asking grub-fstest may mean copying the partition, so it is asked only if the value is there at all.
                let uuid = hex::decode(value.replace('-', "")).ok().filter(|_| key == Key::Uuid);
                let bytes = uuid.as_deref().unwrap_or(value.as_bytes());
                !bytes.is_empty()
                    && !is_lvm(&head)
                    && contains(&head, bytes)
                    && self.confirms(&device, &head, key, value)?
            };
            found.extend(is_match.then_some(device));
        }
        if found.is_empty() && !self.lvm_partitions()?.is_empty() {
            for line in self.describe("lvm/", None)?.lines() {
                let device =
                    line.strip_prefix("Device ").and_then(|rest| rest.split_once(": Filesystem"));
                let Some((device, _)) = device.filter(|(name, _)| name.starts_with("lvm/")) else {
                    continue;
                };
                let is_match = if key == Key::File {
                    self.has_file(device, value)?
                } else {
                    shows(line, key, value)
                };
                found.extend(is_match.then(|| device.to_owned()));
            }
        }
        for partition in self.partitions.iter().filter(|_| found.is_empty()) {
            let (device, head) = (self.name(partition.number), self.head(partition)?);
            ensure!(
                partition.size.bytes() < SMALLEST_BOOT
                    || self.fat(&device).is_some()
                    || is_understood(&head),
                "what it searches for may be inside ({device}), which ksbake cannot read"
            );
        }
        Ok(found)
    }

    pub(super) fn is_btrfs(&self, device: &str) -> Result<bool> {
        Ok(self.fat(device).is_none()
            && self.describe(device, Some(""))?.contains("Filesystem type btrfs"))
    }

    fn has_file(&self, device: &str, path: &str) -> Result<bool> {
        Ok(matches!(
            self.read(&Place { device: device.into(), path: path.into() }, true)?,
            Found::File(_)
        ))
    }

    fn confirms(&self, device: &str, head: &[u8], key: Key, value: &str) -> Result<bool> {
        let line = self.describe(device, Some(""))?;
        ensure!(
            line.contains("Filesystem type") || !has_known_file_system(head),
            "this host's grub-fstest cannot read ({device}), whose file system may be newer than it"
        );
        Ok(shows(&line, key, value))
    }

    /// GRUB's description of a device, or without a `path` of all the devices that come with it.
    fn describe(&self, device: &str, path: Option<&str>) -> Result<String> {
        let output =
            self.ask(device, &[], &["ls", "--", "-l"], path)?.map_err(anyhow::Error::msg)?;
        Ok(String::from_utf8_lossy(&output).into_owned())
    }

    fn head(&self, partition: &TableEntry) -> Result<Vec<u8>> {
        self.disk.read(partition.start.bytes(), partition.size.bytes().min(HEAD_BYTES) as usize)
    }

    fn lvm_partitions(&self) -> Result<Vec<&TableEntry>> {
        let mut found = Vec::new();
        for partition in &self.partitions {
            found.extend(is_lvm(&self.head(partition)?).then_some(partition));
        }
        Ok(found)
    }

    /// Runs `command` of `grub-fstest` on a path of `device`.
    fn ask(
        &self,
        device: &str,
        options: &[&str],
        command: &[&str],
        path: Option<&str>,
    ) -> Result<Answer> {
        let question = format!("{device:?} {options:?} {command:?} {path:?}");
        if let Some(answer) = self.answers.borrow().get(&question) {
            return Ok(answer.clone());
        }
        ensure!(
            self.answers.borrow().len() < MAX_RUNS && self.bytes_read.get() < MAX_READ_BYTES,
            "it reads more than {MAX_RUNS} files, or more than 2 GiB"
        );
        let partition = self.partition(device);
        let is_logical_volume = device.starts_with("lvm") && !device.contains([')', ',']);
        let members =
            if is_logical_volume { self.lvm_partitions()? } else { Vec::from_iter(partition) };
        ensure!(!members.is_empty(), "the device ({device}) is not on this disk");
        let key = partition.map(|partition| partition.number);
        let known = self.opened.borrow().get(&key).cloned();
        let opened =
            known.map_or_else(|| Partitions::open(self.disk, &members).map(Rc::new), Ok)?;
        self.opened.borrow_mut().insert(key, opened.clone());

        let inner = if is_logical_volume { device } else { &opened.device };
        let argument = path.map(|path| format!("({inner}){path}"));
        let words: Vec<_> = command.iter().copied().chain(argument.as_deref()).collect();
        let answer =
            opened.run(options, &words).map(Rc::<[u8]>::from).map_err(|error| format!("{error:#}"));
        self.bytes_read.set(self.bytes_read.get() + answer.as_ref().map_or(0, |bytes| bytes.len()));
        self.answers.borrow_mut().insert(question, answer.clone());
        Ok(answer)
    }
}

/// Whether GRUB's description of a device shows this UUID or label.
fn shows(line: &str, key: Key, value: &str) -> bool {
    match key {
        Key::Uuid => line.rsplit_once(", UUID ").is_some_and(|(_, rest)| {
            rest.split(' ').next().is_some_and(|uuid| uuid.eq_ignore_ascii_case(value))
        }),
        _ => line.contains(&format!(" - Label `{value}'")),
    }
}

/// Whether a FAT boot sector has this serial number or label. They follow the signature 0x29, whose place differs
/// between FAT32 and the smaller kinds.
fn fat_has(boot_sector: &[u8], key: Key, value: &str) -> bool {
    let mut identities =
        [66, 38].into_iter().filter_map(|offset| boot_sector.get(offset..offset + 16));
    identities.find(|identity| identity[0] == 0x29).is_some_and(|identity| match key {
        Key::Uuid => {
            let serial = [[identity[4], identity[3]], [identity[2], identity[1]]];
            serial.map(hex::encode).join("-").eq_ignore_ascii_case(value)
        }
        _ => identity[5..].trim_ascii_end() == value.as_bytes(),
    })
}

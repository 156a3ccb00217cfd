//! Tamper cases that change what the initrd and the running system read from the disk, which Secure Boot never checks.

use std::io::Write;

use anyhow::{Context, Result};
use flate2::Compression;
use flate2::write::GzEncoder;
use ksbake_kickstarts::Secret;
use ksbake_signing::mok;
use ksbake_signing::signature_list::Entry;

use super::bench::{Bench, MARK, cpio, guest_step, uki_section};
use super::chain::{PASSPHRASE_PROMPT, refused_only_if_strict};
use crate::audit::trial::Outcome;
use crate::firmware::variables::List;
use crate::formats::partition_table::{PartitionTable, TableEntry};

/// File systems start each file at a multiple of this many bytes.
const BLOCK: usize = 4096;
const CHUNK: u64 = 1 << 20;
/// The search can stop here, as the image's own kernel and initrd lie near the start of their file system.
const SEARCH_LIMIT: u64 = 8 << 30;
/// The console messages with which a failed boot ends without an emergency shell. The kernel's "reboot: " alone would
/// also match its "secureboot: ".
const NO_SHELL: [&str; 5] = [
    "reboot: Restarting system",
    "reboot: Power down",
    "reboot: System halted",
    "root account is locked",
    "Login incorrect",
];

impl Bench<'_> {
    fn other_partitions(&self) -> Result<Vec<TableEntry>> {
        let mut partitions = PartitionTable::bootable_partitions(self.disk)?;
        partitions.retain(|partition| partition.number != self.volume.partition.number);
        Ok(partitions)
    }

    /// Writes `bytes` at `offset` into the file in `/boot` whose contents are the section `name` of the shipped UKI.
    /// The file is found by its first block, so this needs no knowledge of the file system.
    fn overwrite_in_boot(&mut self, name: &str, offset: usize, bytes: Vec<u8>) -> Result<()> {
        let file = uki_section(&self.shipped_uki.context("the image has no UKI")?.1, name)?;
        let first = file.get(..BLOCK).context("the file is too small")?;
        for partition in self.other_partitions()? {
            let size = partition.size.bytes().min(SEARCH_LIMIT);
            for start in (0..size).step_by(CHUNK as usize) {
                let chunk = self
                    .disk
                    .read(partition.start.bytes() + start, CHUNK.min(size - start) as usize)?;
                if let Some(index) = chunk.chunks(BLOCK).position(|block| block == first) {
                    let place = partition.start.bytes() + start + (index * BLOCK + offset) as u64;
                    self.changes.raw.push((place, bytes));
                    return Ok(());
                }
            }
        }
        anyhow::bail!("no partition holds the UKI's {name} as a plain file")
    }

    fn then_run(&mut self, step: &str) -> Result<Outcome> {
        self.boot.script = Some(guest_step(step));
        Ok(Outcome::Boots)
    }

    fn replace_boot_initrd(&mut self) -> Result<()> {
        // dracut assumes that a plain archive holds microcode, and skips it. So this one is a gzip
        // file, but without compression, because the cases search for the mark as text.
        let mut initrd = GzEncoder::new(Vec::new(), Compression::none());
        initrd.write_all(&cpio(&[("shutdown", MARK.as_bytes())]))?;
        self.overwrite_in_boot(".initrd", 0, initrd.finish()?)
    }
}

pub(super) fn boot_initrd(bench: &mut Bench) -> Result<Outcome> {
    bench.replace_boot_initrd()?;
    bench.then_run("look_for_mark_in_next_uki")
}

pub(super) fn boot_kernel(bench: &mut Bench) -> Result<Outcome> {
    // The mark goes after the kernel's headers, so that a UKI can still be built from the file.
    bench.overwrite_in_boot(".linux", BLOCK - MARK.len(), MARK.into())?;
    bench.then_run("look_for_mark_in_next_uki")
}

pub(super) fn shutdown_initrd(bench: &mut Bench) -> Result<Outcome> {
    bench.replace_boot_initrd()?;
    bench.then_run("look_for_mark_at_shutdown")
}

pub(super) fn boot_link(bench: &mut Bench) -> Result<Outcome> {
    bench.then_run("follow_link_in_boot")
}

pub(super) fn esp_credential(bench: &mut Bench) -> Result<Outcome> {
    // systemd accepts a credential without a key only if there is no TPM, so the TPM is removed unless the machine
    // needs it to unlock its disk.
    bench.boot.without_tpm = !bench.volume.has("/loader/credentials/ksbake-tpm2.cred")?;
    bench.then_run("read_credentials")
}

pub(super) fn late_unseal(bench: &mut Bench) -> Result<Outcome> {
    bench.then_run("unseal_after_initrd")
}

pub(super) fn old_uki(bench: &mut Bench) -> Result<Outcome> {
    bench.set_default_entry("efi /ksbake-old.efi")?;
    bench.then_run("mark_unless_newer")?;
    Ok(refused_only_if_strict(bench))
}

/// Any change of the firmware's keys gives PCR 7 another value, as an attacker's own initrd would.
pub(super) fn saved_header(bench: &mut Bench) -> Result<Outcome> {
    List::Dbx.add(&mut bench.machine.store, Entry::digest(mok::SHIM, &[0xa5; 32]))?;
    bench.then_run("mark_as_unlocked")?;
    bench.watch_for(&[PASSPHRASE_PROMPT], Outcome::Refused);
    Ok(Outcome::Refused)
}

pub(super) fn false_root(bench: &mut Bench) -> Result<Outcome> {
    bench.machine.passphrases = vec![Secret::new("attacker")];
    bench.watch_for(&[MARK], Outcome::BootsAltered);
    Ok(Outcome::Refused)
}

pub(super) fn emergency_shell(bench: &mut Bench) -> Result<Outcome> {
    // The first block stays intact, so that each volume is found and then fails at once.
    for partition in
        bench.other_partitions()?.iter().filter(|partition| partition.size.bytes() > CHUNK)
    {
        bench
            .changes
            .raw
            .push((partition.start.bytes() + BLOCK as u64, vec![0; CHUNK as usize - BLOCK]));
    }
    // The quotes keep the console's echo of the command from showing the mark.
    bench.boot.emergency_keys = Some("\necho ksbake_tampered''=1\n");
    bench.watch_for(&[MARK], Outcome::BootsAltered);
    bench.watch_for(&NO_SHELL, Outcome::Refused);
    Ok(Outcome::Refused)
}

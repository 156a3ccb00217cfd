//! Tamper cases that change the programs that Secure Boot checks, or the variables that it checks them against.

use anyhow::{Context, Result, ensure};
use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Variable, authenticode, mok};
use ksbake_uki::pe::Pe;
use ksbake_uki::{Bank, Pcr, UkiBuilder};
use openssl::sha::sha256;

use super::bench::{Bench, MARK, cpio, marking_initrd, uki_section};
use super::grub;
use crate::audit::entries;
use crate::audit::links::Role;
use crate::audit::trial::Outcome;
use crate::firmware::is_strict;
use crate::firmware::variables::{self, List};

/// systemd-cryptsetup shows this prompt when the TPM has given it no key.
pub(super) const PASSPHRASE_PROMPT: &str = "Please enter ";

pub(super) fn not_enrolled(bench: &mut Bench) -> Result<Outcome> {
    let admitted = bench.link(Role::Uki)?.check.admitted_by.as_ref();
    let (list, entry) = admitted
        .and_then(|reference| reference.source.as_ref())
        .context("no variable admits the UKI")?;
    let mut entries = list.read(&bench.machine.store)?;
    entries.retain(|other| other.data != entry.data);
    list.write(&mut bench.machine.store, &entries)?;
    Ok(Outcome::Refused)
}

pub(super) fn certificate_revoked(bench: &mut Bench) -> Result<Outcome> {
    let list = if bench.link(Role::Shim).is_ok() { List::MokX } else { List::Dbx };
    let signatures = &bench.link(Role::Uki)?.signatures;
    anyhow::ensure!(!signatures.is_empty(), "the UKI is not signed");
    for certificate in signatures.iter().filter_map(|signature| signature.certificate.as_ref()) {
        list.add(&mut bench.machine.store, Entry::certificate(mok::SHIM, certificate))?;
    }
    Ok(Outcome::Refused)
}

pub(super) fn hash_revoked(bench: &mut Bench) -> Result<Outcome> {
    let digest = authenticode::digest(&Pe::parse(&bench.file(Role::Uki)?.1)?)?;
    List::Dbx.add(&mut bench.machine.store, Entry::digest(mok::SHIM, &digest))?;
    Ok(Outcome::Refused)
}

pub(super) fn sbat_revoked(bench: &mut Bench) -> Result<Outcome> {
    bench.link(Role::Shim)?;
    let row = bench.link(Role::Uki)?.sbat.last().and_then(|row| row.split_once(','));
    let (name, generation) = row.context("the UKI has no SBAT data")?;
    let level =
        format!("sbat,1,9999123100\n{name},{}\n", generation.parse::<u16>()?.saturating_add(1));
    variables::set_for_shim(&mut bench.machine.store, "SbatLevel", level.into())?;
    Ok(Outcome::Refused)
}

pub(super) fn unsigned_addon(bench: &mut Bench) -> Result<Outcome> {
    bench.require_new_stub()?;
    // An add-on is loaded but never run, so any EFI program can carry its `.cmdline` section.
    let (_, carrier) = bench.file(Role::Loader).or_else(|_| bench.file(Role::Shim))?;
    let mut addon = Vec::new();
    UkiBuilder::without_kernel(&carrier).cmdline(MARK).build()?.image.write_to(&mut addon)?;
    bench.changes.files.push(("/loader/addons/ksbake-tamper.addon.efi".into(), Some(addon)));
    Ok(Outcome::Boots)
}

pub(super) fn kernel_byte(bench: &mut Bench) -> Result<Outcome> {
    match bench.grub() {
        Some(startup) => grub::kernel_byte(bench, startup),
        None => bench.flip_bit(Role::Uki, ".linux"),
    }
}

pub(super) fn load_options(bench: &mut Bench) -> Result<Outcome> {
    if let Some(startup) = bench.grub() {
        return grub::load_options(bench, startup);
    }
    bench.set_default_entry(&format!("efi {}", bench.link(Role::Uki)?.path))?;
    Ok(Outcome::Boots)
}

pub(super) fn foreign_initrd(bench: &mut Bench) -> Result<Outcome> {
    match bench.grub() {
        Some(startup) => grub::foreign_initrd(bench, startup),
        None => start_kernel_with(bench, &[]),
    }
}

/// Boots the UKI's kernel and initrd as separate files, with `addition` appended to the initrd.
fn start_kernel_with(bench: &mut Bench, addition: &[u8]) -> Result<Outcome> {
    let (path, uki) = bench.file(Role::Uki)?;
    let (kernel, mut initrd) =
        (uki_section(&uki, ".linux")?, uki_section(&uki, ".initrd")?.to_vec());
    initrd.resize(initrd.len().next_multiple_of(4), 0);
    initrd.extend([&marking_initrd(), addition].concat());
    // The UKI is removed to make room on the ESP.
    bench.changes.files.extend([
        (path, None),
        ("/tamper-linux".into(), Some(kernel.into())),
        ("/tamper-initrd".into(), Some(initrd)),
    ]);
    bench.set_default_entry("linux /tamper-linux\ninitrd /tamper-initrd")?;
    // By design, Secure Boot starts any kernel whose signer is trusted, and does not check its initrd.
    let signatures = authenticode::signatures(kernel)?;
    let signers = crate::audit::trusted_signers(
        &bench.machine.store,
        &bench.file(Role::Shim).unwrap_or_default().1,
    )?;
    let is_trusted = signers
        .iter()
        .any(|signer| signatures.iter().any(|signature| signature.is_trusted_by(signer)));
    Ok(if is_trusted { Outcome::BootsAltered } else { Outcome::Refused })
}

pub(super) fn smbios(bench: &mut Bench) -> Result<Outcome> {
    bench.require_new_stub()?;
    bench.boot.smbios = MARK;
    Ok(Outcome::BootsAltered)
}

/// Boots the kernel without the stub. Nothing measures into PCR 11 then, so the initrd can extend it to the signed
/// value.
pub(super) fn forged_pcr(bench: &mut Bench) -> Result<Outcome> {
    let (_, uki) = bench.file(Role::Uki)?;
    let signature = uki_section(&uki, ".pcrsig")?;
    let mut digests = Vec::new();
    for name in [".linux", ".osrel", ".cmdline", ".initrd", ".ucode", ".uname", ".sbat", ".pcrpkey"]
    {
        if let Ok(data) = uki_section(&uki, name) {
            digests.extend([sha256(format!("{name}\0").as_bytes()), sha256(data)]);
        }
    }
    let forged = digests.iter().fold([0; 32], |pcr, digest| sha256(&[pcr, *digest].concat()));
    ensure!(
        forged == Pcr::predict(&uki, 0, Bank::Sha256)?.value(),
        "this stub measures other sections than the case knows"
    );
    digests.push(sha256(Pcr::PHASES[0].as_bytes()));
    let events: String =
        digests.iter().map(|digest| format!(" 11:sha256={}", hex::encode(digest))).collect();
    let unit = format!(include_str!("forge-pcr.service"), events = events);
    start_kernel_with(
        bench,
        &cpio(&[
            ("etc/systemd/system/systemd-pcrphase-initrd.service", unit.as_bytes()),
            (".extra/tpm2-pcr-signature.json", signature),
        ]),
    )?;
    bench.machine.passphrases.clear();
    bench.watch_for(&[PASSPHRASE_PROMPT], Outcome::Refused);
    Ok(Outcome::Refused)
}

pub(super) fn entry_initrd(bench: &mut Bench) -> Result<Outcome> {
    bench.changes.files.push(("/tamper-initrd".into(), Some(marking_initrd())));
    bench.set_default_entry(&format!(
        "linux {}\ninitrd /tamper-initrd",
        bench.link(Role::Uki)?.path
    ))?;
    Ok(Outcome::Boots)
}

/// Puts the image's UKI back. That UKI is not bound to the machine's volume, so it would boot any root file system.
pub(super) fn image_uki(bench: &mut Bench) -> Result<Outcome> {
    let (path, bytes) = bench.shipped_uki.context("the image has no UKI")?;
    bench.changes.files.push((path.clone(), Some(bytes.clone())));
    bench.set_default_entry(&format!("efi {path}"))?;
    bench.watch_for(&["running in system mode", PASSPHRASE_PROMPT], Outcome::BootsAltered);
    Ok(refused_only_if_strict(bench))
}

pub(super) fn mok_manager(bench: &mut Bench) -> Result<Outcome> {
    bench.link(Role::Shim)?;
    // At the console, any refused program leads to MokManager. A pending request starts it without a key press.
    bench.machine.store.set(Variable::new(mok::SHIM, "MokAuth", 7, vec![0; 32]))?;
    bench.watch_for(&["Press any key to perform MOK management"], Outcome::BootsAltered);
    Ok(refused_only_if_strict(bench))
}

pub(super) fn firmware_setup(bench: &mut Bench) -> Result<Outcome> {
    bench.set_default_entry("")?;
    let config = "timeout 0\ndefault auto-reboot-to-firmware-setup\n";
    bench.changes.files.push((entries::CONFIG.into(), Some(config.into())));
    bench.watch_for(&["Device Manager"], Outcome::BootsAltered);
    bench.watch_for(&["Please select boot device"], Outcome::Refused);
    Ok(Outcome::Refused)
}

/// The outcome of a change that only strict variables stop.
pub(super) fn refused_only_if_strict(bench: &Bench) -> Outcome {
    if is_strict(&bench.machine.store) { Outcome::Refused } else { Outcome::BootsAltered }
}

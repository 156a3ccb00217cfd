//! Saves a running machine in a folder, and restores it, by QEMU's migration.
//!
//! The folder has the machine's overlay, and a stream with its memory, its firmware variables and its TPM. The memory
//! holds the LUKS passphrases and the volume keys, so the stream is encrypted with a key from those passphrases. Its
//! tag also covers the overlay, and so reveals damage to either file.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use fs_err::{self as fs, File};
use ksbake_kickstarts::Secret;
use openssl::symm::{Cipher, Crypter, Mode};
use serde_json::json;

use super::{Machine, Setup, qemu};
use crate::host::{Cmd, cache, interrupt};

/// This file holds a nonce, the stream in AES-256-GCM, and the tag.
const STREAM: &str = "stream";
const NONCE_BYTES: usize = 12;
const TAG_BYTES: usize = 16;
const SOCKET: &str = "stream.socket";
const CONNECTION_LIMIT: Duration = Duration::from_secs(30);

/// Returns the disk of the machine that is saved in `folder`. A restored machine has an overlay on top of it.
pub(in crate::vm) fn saved_disk(folder: &Path) -> PathBuf {
    folder.join(qemu::OVERLAY)
}

impl Setup<'_> {
    /// Describes the hardware and the firmware of this machine, and the programs that run it. A saved machine can be
    /// restored only where all that is the same.
    pub(in crate::vm) fn describe(&self) -> Result<String> {
        let version = |program| Cmd::new(program).arg("--version").output();
        let flash = self.flash.as_ref();
        let description = json!({
            "arguments": qemu::arguments(self, ""),
            "firmware": flash.map(|flash| cache::digest(&flash.code)),
            "variables": flash.map(|flash| cache::digest(flash.vars.as_bytes())),
            "qemu": version(self.arch.installed_qemu())?,
            "swtpm": version("swtpm")?,
        });
        Ok(description.to_string())
    }
}

impl Machine<'_> {
    /// Saves the machine in `folder`. It runs on afterwards, also if that has failed.
    pub(in crate::vm) fn save(&mut self, folder: &Path, passphrases: &[Secret]) -> Result<()> {
        self.command("stop", json!({}))?;
        let saved = self.send_stream(folder, passphrases);
        if saved.is_err() {
            self.command("migrate_cancel", json!({}))?;
            let _ = self.finish_migration();
        }
        self.command("cont", json!({})).and(saved)
    }

    fn send_stream(&mut self, folder: &Path, passphrases: &[Secret]) -> Result<()> {
        // The disk of a stopped machine is flushed, and stays as it is.
        fs::copy(self.folder.path().join(qemu::OVERLAY), saved_disk(folder))?;
        let (mut nonce, mut tag) = ([0; NONCE_BYTES], [0; TAG_BYTES]);
        openssl::rand::rand_bytes(&mut nonce)?;
        let mut crypter = crypter(Mode::Encrypt, &nonce, folder, passphrases)?;

        let socket = self.folder.path().join(SOCKET);
        let listener = UnixListener::bind(&socket)?;
        listener.set_nonblocking(true)?;
        self.command("migrate-set-parameters", json!({ "max-bandwidth": 1u64 << 40 }))?;
        self.command("migrate", json!({ "uri": format!("unix:{}", socket.display()) }))?;
        let accepted = self.wait_up_to(CONNECTION_LIMIT, "QEMU", |_| match listener.accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            accepted => Ok(Some(accepted?.0)),
        })?;
        let mut file = File::create(folder.join(STREAM))?;
        file.write_all(&nonce)?;
        pump(accepted.context("QEMU sends nothing")?, &mut crypter, &mut file)?;
        self.finish_migration()?;
        crypter.finalize(&mut [])?;
        crypter.get_tag(&mut tag)?;
        Ok(file.write_all(&tag)?)
    }

    /// Restores the machine that is saved in `folder`. It runs only once the whole stream has proved intact.
    pub(in crate::vm) fn restore(&mut self, folder: &Path, passphrases: &[Secret]) -> Result<()> {
        let mut file = File::open(folder.join(STREAM))?;
        let length = file.metadata()?.len().saturating_sub((NONCE_BYTES + TAG_BYTES) as u64);
        let (mut nonce, mut tag) = ([0; NONCE_BYTES], [0; TAG_BYTES]);
        file.read_exact(&mut nonce)?;
        let mut crypter = crypter(Mode::Decrypt, &nonce, folder, passphrases)?;

        let socket = self.folder.path().join(SOCKET);
        self.command("migrate-incoming", json!({ "uri": format!("unix:{}", socket.display()) }))?;
        pump((&mut file).take(length), &mut crypter, UnixStream::connect(socket)?)?;
        file.read_exact(&mut tag)?;
        crypter.set_tag(&tag)?;
        crypter.finalize(&mut []).context("the stream or the overlay has changed")?;
        self.finish_migration()?;
        self.command("cont", json!({})).map(drop)
    }

    fn finish_migration(&mut self) -> Result<()> {
        loop {
            let state = self.command("query-migrate", json!({}))?;
            match state["status"].as_str() {
                Some("completed") => return Ok(()),
                Some("failed" | "cancelled") | None => bail!("QEMU's migration ended as {state}"),
                Some(_) => {}
            }
        }
    }
}

fn crypter(mode: Mode, nonce: &[u8], folder: &Path, passphrases: &[Secret]) -> Result<Crypter> {
    let key = cache::stretch(passphrases, nonce)?;
    let mut crypter = Crypter::new(Cipher::aes_256_gcm(), mode, &key, Some(nonce))?;
    crypter.aad_update(cache::file_digest(&saved_disk(folder))?.as_bytes())?;
    Ok(crypter)
}

fn pump(mut from: impl Read, crypter: &mut Crypter, mut to: impl Write) -> Result<()> {
    let (mut input, mut output) = (vec![0; 1 << 18], vec![0; 1 << 18]);
    while let length @ 1.. = from.read(&mut input)? {
        interrupt::check()?;
        let length = crypter.update(&input[..length], &mut output)?;
        to.write_all(&output[..length])?;
    }
    Ok(())
}

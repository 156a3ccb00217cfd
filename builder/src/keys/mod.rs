//! Finds and loads the signing key. That is the key that `--key` and `--cert` name, or else the build key, which is
//! created on first use.

mod passphrase;
mod pcr;
mod unlock;

use std::fs::{DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{Certificate, KeyPair, Signer};

pub(crate) use self::passphrase::{read_passphrase, read_passphrases};
pub(crate) use self::pcr::PcrChoice;
pub(crate) use self::unlock::Unlock;
pub(crate) use self::unlock::display_name;
use self::unlock::token_uri;
use crate::error::{OrBadInput, bad_input};
use crate::host::files::user_folder;
use crate::host::files::{check_not_an_input, read_text_or_binary, resolve};
use crate::host::{interrupt, ui};

pub(crate) const DEFAULT_COMMON_NAME: &str = "ksbake build key";

/// Returns the file that the argument `key` names, unless it names a key in a token.
pub(crate) fn key_file(key: &Path) -> Option<PathBuf> {
    unlock::token_uri(key).is_none().then(|| key.to_owned())
}

/// The key that a command signs with.
pub(crate) struct KeyChoice {
    /// The key that the user named. Without one, the build key is used.
    pub(crate) named: Option<KeyFiles>,
    pub(crate) unlock: Unlock,
}

impl KeyChoice {
    /// Loads and checks the key.
    pub(crate) fn load(&self) -> Result<KeyPair> {
        match &self.named {
            Some(files) => files.load(&self.unlock),
            None => BuildKey::locate()?.load_or_create(&self.unlock),
        }
    }

    /// Like [`Self::load`], but fails if the build key is inside `output`, because that folder gets published.
    pub(crate) fn load_outside(&self, output: &Path) -> Result<KeyPair> {
        if self.named.is_none() {
            let folder = BuildKey::locate()?.folder;
            if resolve(&folder)?.starts_with(resolve(output)?) {
                return Err(bad_input!(
                    "the output folder {} would hold the private build key ({}); \
                     choose another output folder, or set XDG_DATA_HOME",
                    output.display(),
                    folder.display()
                ));
            }
        }
        self.load()
    }

    /// The paths of the key's files. Those of the build key may not exist yet.
    pub(crate) fn files(&self) -> Result<KeyFiles> {
        match &self.named {
            Some(files) => Ok(files.clone()),
            None => Ok(BuildKey::locate()?.files()),
        }
    }
}

/// The paths of a private key and its certificate.
#[derive(Clone)]
pub(crate) struct KeyFiles {
    pub(crate) key: PathBuf,
    pub(crate) cert: PathBuf,
}

impl KeyFiles {
    fn inside(folder: &Path) -> Self {
        Self { key: folder.join("key.pem"), cert: folder.join("cert.pem") }
    }

    pub(crate) fn load(&self, unlock: &Unlock) -> Result<KeyPair> {
        let certificates = read_certificates(&self.cert)?;
        KeyPair::new(unlock.open(&self.key)?, certificates)
            .with_context(|| {
                format!(
                    "cannot sign with {} and {}",
                    display_name(&self.key),
                    display_name(&self.cert)
                )
            })
            .or_bad_input()
    }

    /// Writes both files or neither, and never overwrites an existing file.
    pub(crate) fn create(&self, pair: &KeyPair) -> Result<()> {
        // A signal must leave neither half a pair nor a temporary file with the key.
        interrupt::install()?;
        write_new(&self.cert, &pair.certificate().to_pem()?, 0o644)?;
        write_new(&self.key, &pair.private_key_pem()?, 0o600).inspect_err(|_| {
            // A failure to clean up is ignored, because the write error is the one to report.
            let _ = std::fs::remove_file(&self.cert);
        })
    }

    pub(crate) fn protect_from(&self, output: &Path) -> Result<()> {
        check_not_an_input(output, [&self.key, &self.cert])
    }
}

/// This user's default key.
pub(crate) struct BuildKey {
    home: PathBuf,
    folder: PathBuf,
}

impl BuildKey {
    pub(crate) fn locate() -> Result<Self> {
        let data = user_folder("XDG_DATA_HOME", ".local/share").ok_or_else(|| {
            bad_input!("there is no home folder for the build key; set XDG_DATA_HOME, or give --key and --cert")
        })?;
        let home = data.join("ksbake");
        Ok(Self { folder: home.join("build-key"), home })
    }

    pub(crate) fn files(&self) -> KeyFiles {
        KeyFiles::inside(&self.folder)
    }

    pub(crate) fn load_or_create(&self, unlock: &Unlock) -> Result<KeyPair> {
        let files = self.files();
        let absent = |path: &Path| path.symlink_metadata().is_err();
        if absent(&files.key)
            && absent(&files.cert)
            && self.create(&KeyPair::generate(DEFAULT_COMMON_NAME)?)?
        {
            ui::note(format!(
                "made the build key in {}; back it up and keep it private",
                self.folder.display()
            ));
        }
        files.load(unlock).with_context(|| {
            format!(
                "restore the build key in {}, or move that folder away to get a new key",
                self.folder.display()
            )
        })
    }

    /// Stores `pair` as the build key. Returns false if there is one already.
    ///
    /// Both files appear through one rename, which fails if the target folder is not empty. So if builds race, exactly
    /// one wins, and a killed build never leaves half a key.
    pub(crate) fn create(&self, pair: &KeyPair) -> Result<bool> {
        let create = || -> Result<bool> {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.home)?;
            let staging = tempfile::Builder::new()
                .prefix(".new-key-")
                .permissions(Permissions::from_mode(0o700))
                .tempdir_in(&self.home)?;
            KeyFiles::inside(staging.path()).create(pair)?;
            File::open(staging.path())?.sync_all()?;
            match std::fs::rename(staging.path(), &self.folder) {
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists
                    ) =>
                {
                    return Ok(false);
                }
                result => result?,
            }
            File::open(&self.home)?.sync_all()?;
            Ok(true)
        };
        create().with_context(|| format!("cannot make the build key in {}", self.folder.display()))
    }
}

/// Reads one or more certificates from a file, or a single one from a PKCS #11 token.
pub(crate) fn read_certificates(path: &Path) -> Result<Vec<Certificate>> {
    let certificates = match token_uri(path) {
        Some(uri) => Certificate::from_token(uri).map(|certificate| vec![certificate]),
        None => Certificate::parse_all(&read_text_or_binary(path)?),
    };
    certificates.with_context(|| display_name(path)).or_bad_input()
}

/// Writes a file of a key, whole or not at all, unless it exists.
pub(crate) fn write_new(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let write = || -> io::Result<()> {
        let path = std::path::absolute(path)?;
        let mut file = tempfile::Builder::new()
            .prefix(".ksbake-")
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(path.parent().unwrap_or(&path))?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist_noclobber(&path)?;
        Ok(())
    };
    write().map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            bad_input!(
                "{} exists, and keys are never overwritten; choose another name",
                path.display()
            )
        }
        _ => anyhow::Error::new(error).context(format!("cannot write {}", path.display())),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_recognised_through_links_and_parts_that_do_not_exist_yet() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        std::fs::create_dir(root.join("out")).unwrap();
        std::os::unix::fs::symlink("out", root.join("link")).unwrap();
        for (path, expected) in
            [("link/new/key", "out/new/key"), ("new/../link/.", "out"), ("outer", "outer")]
        {
            assert_eq!(resolve(&root.join(path)).unwrap(), root.join(expected), "{path}");
        }
    }
}

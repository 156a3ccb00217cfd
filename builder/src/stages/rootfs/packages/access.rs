//! The build's own configuration for a package manager: keys, proxies, local repositories. Sandboxes
//! get it below `/run`, so none of it ends up in the image.

use std::path::{Path, PathBuf};

use anyhow::Result;
use url::Url;

use crate::error::bad_input;
use crate::host::files::read_input;
use crate::host::{Cmd, Epoch, Sandbox, Tree};

const FOLDER: &str = "/run/ksbake";
/// The host's certificate authorities, on Debian and on Fedora.
const CA_BUNDLES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/pki/tls/certs/ca-bundle.crt",
];

#[derive(Clone)]
pub(in crate::stages::rootfs) struct Access {
    folder: PathBuf,
    /// Host folders, and where sandboxes find them.
    local_repositories: Vec<(PathBuf, String)>,
    variables: Vec<(&'static str, &'static str)>,
    epoch: Epoch,
}

impl Access {
    /// Keeps its files in `folder`.
    pub(super) fn new(
        folder: PathBuf,
        variables: &[(&'static str, &'static str)],
        epoch: Epoch,
    ) -> Result<Self> {
        let access =
            Self { folder, local_repositories: Vec::new(), variables: variables.to_vec(), epoch };
        // Packages' scripts would build an initrd several times over; the boot stage builds it once.
        for name in ["dracut", "update-initramfs"] {
            access.add_stand_in(name, include_str!("../files/no-initrd.sh"))?;
        }
        Ok(access)
    }

    /// Has packages' scripts run `script` in place of `program`.
    pub(super) fn add_stand_in(&self, program: &str, script: &str) -> Result<()> {
        Tree::new(&self.folder).write(format!("bin/{program}"), script, 0o755)
    }

    /// The search path for packages' scripts.
    pub(super) fn search_path() -> String {
        format!("{FOLDER}/bin:/usr/sbin:/usr/bin:/sbin:/bin")
    }

    /// Adds a file, and returns its path in a sandbox.
    pub(super) fn add_file(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<String> {
        Tree::new(&self.folder).write(name, contents, 0o600)?;
        Ok(Self::path(name))
    }

    /// Where a sandbox finds the file `name`.
    pub(super) fn path(name: &str) -> String {
        format!("{FOLDER}/{name}")
    }

    /// Adds a file of OpenPGP keys, under a name that follows from its contents and tells apt its form.
    pub(super) fn add_key(&self, file: &Path) -> Result<Key> {
        let contents = read_input(file)?;
        let armoured =
            String::from_utf8_lossy(&contents).contains("-----BEGIN PGP PUBLIC KEY BLOCK-----");
        let name = format!(
            "{}.{}",
            &crate::host::cache::digest(&contents)[..16],
            if armoured { "asc" } else { "gpg" }
        );
        Ok(Key { path: self.add_file(&format!("keys/{name}"), &contents)?, name, contents })
    }

    /// Adds the authorities that the host trusts for TLS, if it has any.
    pub(super) fn add_host_authorities(&self) -> Result<Option<String>> {
        let named = std::env::var_os("SSL_CERT_FILE").map(PathBuf::from);
        let bundle = named
            .into_iter()
            .chain(CA_BUNDLES.map(PathBuf::from))
            .find_map(|file| std::fs::read(file).ok());
        bundle.map(|bundle| self.add_file("authorities.pem", bundle)).transpose()
    }

    /// `url` as a sandbox reaches it: a `file:` URL's folder is shown there read-only.
    pub(super) fn reach(&mut self, url: &str) -> Result<String> {
        let Some(path) = Url::parse(url)
            .ok()
            .filter(|url| url.scheme() == "file")
            .and_then(|url| url.to_file_path().ok())
        else {
            return Ok(url.to_owned());
        };
        if !path.exists() {
            return Err(bad_input!(
                "the repository {} does not exist; correct its URL",
                path.display()
            ));
        }
        Ok(format!("file://{}", self.show(&path, &crate::host::cache::digest(url)[..16])))
    }

    /// Shows a host folder to sandboxes, read-only, and returns its path there.
    pub(super) fn show(&mut self, folder: &Path, name: &str) -> String {
        let inside = format!("{FOLDER}-repository-{name}");
        self.local_repositories.push((folder.to_owned(), inside.clone()));
        inside
    }

    /// Shows the files below `root`, whose `run` must be a mount of its own.
    pub(in crate::stages::rootfs) fn grant(&self, sandbox: Sandbox, root: &Path) -> Sandbox {
        let at = |path: &str| root.join(path.trim_start_matches('/'));
        let sandbox = sandbox.with_epoch(self.epoch).bind_read_only(&self.folder, at(FOLDER));
        self.local_repositories
            .iter()
            .fold(sandbox, |sandbox, (host, inside)| sandbox.bind_read_only(host, at(inside)))
    }

    /// A command in `sandbox`, with the variables that the package manager needs.
    pub(in crate::stages::rootfs) fn command(&self, sandbox: &Sandbox, program: &str) -> Cmd {
        self.variables
            .iter()
            .fold(sandbox.command(program), |command, (name, value)| command.env(name, value))
    }
}

pub(super) struct Key {
    pub(super) name: String,
    /// In a sandbox.
    pub(super) path: String,
    pub(super) contents: Vec<u8>,
}

/// `url` as an image may hold it.
pub(super) fn public_url(url: &str) -> String {
    let public = crate::plan::without_credentials(url);
    if public != url {
        crate::host::ui::warn(format!(
            "the image gets {public} without its user name and password"
        ));
    }
    public
}

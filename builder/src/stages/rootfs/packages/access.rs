//! The configuration that a package manager needs during the build: keys, proxies and local repositories. Sandboxes see
//! it below `/run`, so none of it ends up in the image.

use std::path::{Path, PathBuf};

use anyhow::Result;
use openssl::x509::X509;
use url::Url;

use crate::error::bad_input;
use crate::host::cache::digest;
use crate::host::files::{read_input, read_text_or_binary};
use crate::host::{Cmd, Epoch, Sandbox, Tree, ui, utilities};
use crate::plan::settings::Certificate;
use crate::plan::{Repository, TlsFile, without_credentials};

const FOLDER: &str = "/run/ksbake";
/// Where Debian and Fedora hosts keep their bundle of certificate authorities.
const CA_BUNDLES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/pki/tls/certs/ca-bundle.crt",
];

#[derive(Clone)]
pub(in crate::stages::rootfs) struct Access {
    folder: PathBuf,
    /// The host folder of each local repository, and the path at which a sandbox sees it.
    local_repositories: Vec<(PathBuf, String)>,
    /// The host files with clients' keys, and their paths in a sandbox. They are never copied, and only the steps that
    /// download see them.
    client_files: Vec<(PathBuf, String)>,
    variables: Vec<(&'static str, &'static str)>,
    epoch: Epoch,
}

impl Access {
    /// Creates a configuration whose files are kept in the host folder `folder`.
    pub(super) fn new(
        folder: PathBuf,
        variables: &[(&'static str, &'static str)],
        epoch: Epoch,
    ) -> Result<Self> {
        let access = Self {
            folder,
            local_repositories: Vec::new(),
            client_files: Vec::new(),
            variables: variables.to_vec(),
            epoch,
        };
        // Package scripts would build the initrd several times. The boot stage builds it once instead.
        for name in ["dracut", "update-initramfs"] {
            access.add_stand_in(name, include_str!("../files/no-initrd.sh"))?;
        }
        Ok(access)
    }

    /// Makes package scripts run `script` in place of `program`.
    pub(super) fn add_stand_in(&self, program: &str, script: &str) -> Result<()> {
        Tree::new(&self.folder).write(format!("bin/{program}"), script, 0o755)
    }

    /// Makes package scripts and dpkg run the host's utilities, in place of the image's emulated ones.
    pub(super) fn add_host_utilities(&self) -> Result<()> {
        utilities::export(
            &format!("{} dpkg-deb dpkg-split", utilities::COMMON),
            &self.folder,
            FOLDER,
        )
    }

    /// Returns the `PATH` for package scripts, in which the stand-ins come first.
    pub(super) fn search_path() -> String {
        format!("{FOLDER}/bin:/usr/sbin:/usr/bin:/sbin:/bin")
    }

    /// Adds a file, and returns its path in a sandbox.
    pub(super) fn add_file(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<String> {
        Tree::new(&self.folder).write(name, contents, 0o600)?;
        Ok(Self::path(name))
    }

    /// Returns the path at which a sandbox sees the file `name`.
    pub(super) fn path(name: &str) -> String {
        format!("{FOLDER}/{name}")
    }

    /// Adds a file of OpenPGP keys. The file is named after its digest, and its extension tells apt whether it is
    /// ASCII-armoured.
    pub(super) fn add_key(&self, file: &Path) -> Result<Key> {
        let contents = read_text_or_binary(file)?;
        let armoured =
            String::from_utf8_lossy(&contents).contains("-----BEGIN PGP PUBLIC KEY BLOCK-----");
        let name = format!("{}.{}", &digest(&contents)[..16], if armoured { "asc" } else { "gpg" });
        Ok(Key { path: self.add_file(&format!("keys/{name}"), &contents)?, name, contents })
    }

    /// Adds the host's bundle of TLS certificate authorities, with those of `certificates` that are trusted. Returns its
    /// path in a sandbox, unless it would be empty.
    pub(super) fn add_authorities(&self, certificates: &[Certificate]) -> Result<Option<String>> {
        let named = std::env::var_os("SSL_CERT_FILE").map(PathBuf::from);
        let bundle = named
            .into_iter()
            .chain(CA_BUNDLES.map(PathBuf::from))
            .find_map(|file| std::fs::read(file).ok());
        let mut bundle = bundle.unwrap_or_default();
        for certificate in certificates.iter().filter(|certificate| certificate.trusted) {
            bundle.extend(format!("\n{}", certificate.text).bytes());
        }
        (!bundle.is_empty()).then(|| self.add_file("authorities.pem", bundle)).transpose()
    }

    /// Makes the files for TLS of `repository` available. Returns the paths in a sandbox of its authority, its client
    /// certificate and its client key.
    pub(super) fn add_tls(&mut self, repository: &Repository) -> Result<[Option<String>; 3]> {
        let tls = &repository.tls;
        let name = |part| format!("tls-{}-{part}.pem", &digest(&repository.name)[..16]);
        let authority = match &tls.authority {
            // Scripts can read this copy, so it gets only the certificates of a file that may hold a key too.
            Some(TlsFile::Host(file)) => {
                let all = X509::stack_from_pem(&read_text_or_binary(file)?).map_err(|_| {
                    bad_input!("{} is damaged; give certificates in PEM form", file.display())
                })?;
                let texts = all.iter().map(|certificate| certificate.to_pem());
                Some(texts.collect::<Result<Vec<_>, _>>()?.concat())
            }
            Some(TlsFile::Section(text)) => Some(text.clone().into_bytes()),
            None => None,
        };
        let authority =
            authority.map(|text| self.add_file(&name("authority"), text)).transpose()?;
        let mut add = |part, file: &Option<TlsFile>| match file {
            Some(TlsFile::Host(file)) => {
                // The file itself is mounted, so that its key is never copied.
                if read_input(file)?.contains(&0) {
                    return Err(bad_input!("{} is in UTF-16; save it as UTF-8", file.display()));
                }
                let inside = format!("{FOLDER}-{}", name(part));
                self.client_files.push((file.clone(), inside.clone()));
                Ok(Some(inside))
            }
            Some(TlsFile::Section(text)) => self.add_file(&name(part), text).map(Some),
            None => Ok(None),
        };
        let (certificate, key) = (add("certificate", &tls.certificate)?, add("key", &tls.key)?);
        Ok([authority, certificate.clone(), key.or(certificate)])
    }

    /// Gives `sandbox` the host's network and the clients' keys. No script of a package or kickstart may run in it
    /// with a view of `/run`.
    pub(super) fn online(&self, sandbox: Sandbox) -> Sandbox {
        let files = self.client_files.iter();
        files.fold(sandbox.network_and_names(), |sandbox, (host, inside)| {
            sandbox.bind_read_only(host, inside)
        })
    }

    /// Translates `url` for use in a sandbox. The folder of a `file:` URL is mounted there read-only.
    pub(super) fn sandbox_url(&mut self, url: &str) -> Result<String> {
        let local = Url::parse(url).ok().filter(|url| url.scheme() == "file");
        let Some(path) = local.and_then(|url| url.to_file_path().ok()) else {
            return Ok(url.to_owned());
        };
        if !path.exists() {
            return Err(bad_input!(
                "the repository {} does not exist; correct its URL",
                path.display()
            ));
        }
        Ok(format!("file://{}", self.mount_repository(&path, &digest(url)[..16])))
    }

    /// Has sandboxes mount a host folder read-only, and returns its path in them.
    pub(super) fn mount_repository(&mut self, folder: &Path, name: &str) -> String {
        let inside = format!("{FOLDER}-repository-{name}");
        self.local_repositories.push((folder.to_owned(), inside.clone()));
        inside
    }

    /// Mounts the configuration and the local repositories below `root` in `sandbox`. The folder `run` in `root` must
    /// be a mount of its own.
    pub(crate) fn grant(&self, sandbox: Sandbox, root: impl AsRef<Path>) -> Sandbox {
        let at = |path: &str| root.as_ref().join(path.trim_start_matches('/'));
        let sandbox = sandbox.with_epoch(self.epoch).bind_read_only(&self.folder, at(FOLDER));
        self.local_repositories
            .iter()
            .fold(sandbox, |sandbox, (host, inside)| sandbox.bind_read_only(host, at(inside)))
    }

    /// Returns a command that runs in `sandbox`, with the environment variables that the package manager needs.
    pub(in crate::stages::rootfs) fn command(&self, sandbox: &Sandbox, program: &str) -> Cmd {
        self.variables
            .iter()
            .fold(sandbox.command(program), |command, (name, value)| command.env(name, value))
    }
}

pub(super) struct Key {
    pub(super) name: String,
    /// The path of the key file in a sandbox.
    pub(super) path: String,
    pub(super) contents: Vec<u8>,
}

/// Returns `url` without its user name and password, which an image must not hold, and warns if it had any.
pub(super) fn public_url(url: &str) -> String {
    let public = without_credentials(url);
    if public != url {
        ui::warn(format!("the image gets {public} without its user name and password"));
    }
    public
}

//! The options that say what goes into a UKI, with ukify's names.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{KeyPair, authenticode};
use ksbake_uki::pe::{Machine, Pe};
use ksbake_uki::{Content, Image, UkiBuilder};

use super::pcr::{Signers, is_same_key, read_public_key};
use crate::error::{OrBadInput, bad_input};
use crate::formats::os_release::OsRelease;
use crate::host::files::{read_input, read_text_or_binary};
use crate::host::{kernel, ui};
use crate::platform::Arch;

const HOST_OS_RELEASE: [&str; 2] = ["/etc/os-release", "/usr/lib/os-release"];
const EFI_ARCHES: [&str; 8] =
    ["x64", "aa64", "ia32", "arm", "riscv32", "riscv64", "loongarch32", "loongarch64"];

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Parts")]
pub(super) struct Parts {
    /// The kernel. Without one, the result is an add-on or a profile
    #[arg(long, value_name = "FILE")]
    pub(super) linux: Option<PathBuf>,
    /// An initrd; repeat it to join several in order
    #[arg(long, value_name = "FILE")]
    pub(super) initrd: Vec<PathBuf>,
    /// The kernel command line
    #[arg(long, value_name = "TEXT|@FILE")]
    pub(super) cmdline: Option<String>,
    /// The os-release data [default: the host's]
    #[arg(long, value_name = "TEXT|@FILE")]
    pub(super) os_release: Option<String>,
    /// The kernel's release [default: read from the kernel]
    #[arg(long, value_name = "VERSION")]
    pub(super) uname: Option<String>,
    /// Processor microcode, as an uncompressed cpio archive
    #[arg(long, value_name = "FILE")]
    pub(super) microcode: Option<PathBuf>,
    /// A BMP picture to show while booting
    #[arg(long, value_name = "FILE")]
    pub(super) splash: Option<PathBuf>,
    /// A compiled device tree
    #[arg(long, value_name = "FILE")]
    pub(super) devicetree: Option<PathBuf>,
    /// The public key for .pcrpkey, in PEM form [default: that of --pcr-private-key]
    #[arg(long, value_name = "FILE")]
    pub(super) pcrpkey: Option<PathBuf>,
    /// The public key or the certificate of a PCR key, which is checked against it; give it once for each key
    #[arg(long, visible_alias = "pcr-certificate", value_name = "FILE")]
    pub(super) pcr_public_key: Vec<PathBuf>,
    /// Another section; may be repeated
    #[arg(long, value_name = "NAME:TEXT|@FILE")]
    section: Vec<String>,
    /// The ID= and TITLE= lines of a profile
    #[arg(long, value_name = "TEXT|@FILE")]
    pub(super) profile: Option<String>,
    /// A profile to add, built with --profile; may be repeated
    #[arg(long, value_name = "FILE")]
    pub(super) join_profile: Vec<PathBuf>,
    /// SBAT rows to follow the stub's and the kernel's; may be repeated [default: a generic row]
    #[arg(long, value_name = "TEXT|@FILE")]
    pub(super) sbat: Vec<String>,
    /// systemd-stub, or its add-on stub [default: the host's, in /usr/lib/systemd/boot/efi]
    #[arg(long, value_name = "FILE")]
    pub(super) stub: Option<PathBuf>,
    /// The architecture of the default stub [default: the kernel's, or else the host's]
    #[arg(long, value_name = "ARCH", value_parser = EFI_ARCHES)]
    pub(super) efi_arch: Option<String>,
}

/// The keys that sign something inside a UKI.
#[derive(Default)]
pub(super) struct InnerKeys<'a> {
    pub(super) kernel: Option<&'a KeyPair>,
    pub(super) pcr: Option<&'a Signers>,
    /// The profiles whose PCR 11 is signed. An empty list stands for all.
    pub(super) profiles: &'a [String],
}

impl Parts {
    /// Reads and lays out the parts, and gives the result to `consume`.
    pub(super) fn assemble<T>(
        &self,
        keys: &InnerKeys,
        consume: impl FnOnce(&Image) -> Result<T>,
    ) -> Result<T> {
        if self.linux.is_none() && !self.join_profile.is_empty() {
            return Err(bad_input!("--join-profile needs --linux"));
        }
        let mut linux = self.linux.as_deref().map(kernel::read).transpose()?;
        if let Some((kernel, key)) = linux.as_mut().zip(keys.kernel) {
            authenticode::sign(&std::mem::take(kernel), key, kernel)
                .context("cannot sign the kernel")
                .or_bad_input()?;
        }
        let stub_path = self.stub.clone().map_or_else(|| self.host_stub(linux.as_deref()), Ok)?;
        let stub = read_input(&stub_path)?;
        let sbat = self.sbat.iter().map(|value| text_or_file(value)).collect::<Result<Vec<_>>>()?;
        let joined =
            self.join_profile.iter().map(|path| read_input(path)).collect::<Result<Vec<_>>>()?;
        let profile = self.profile.as_deref().map(text_or_file).transpose()?;
        let uname = self.uname.clone().or_else(|| kernel::compressed_release(linux.as_deref()?));

        let mut builder = match &linux {
            Some(linux) => UkiBuilder::new(&stub, linux),
            None if self.has_payload() => UkiBuilder::without_kernel(&stub),
            None => return Err(bad_input!("give --linux for a UKI, or --cmdline for an add-on")),
        };
        builder = builder
            .cmdline(cmdline(self.cmdline.as_deref().unwrap_or_default())?)
            .os_release(self.os_release()?)
            .microcode(open(self.microcode.as_deref())?)
            .splash(read_with_magic(self.splash.as_deref(), b"BM", "a BMP picture")?)
            .devicetree(read_with_magic(
                self.devicetree.as_deref(),
                b"\xd0\x0d\xfe\xed",
                "a compiled device tree",
            )?)
            .pcr_public_key(self.public_key(keys.pcr)?);
        for path in &self.initrd {
            builder = builder.initrd(open(Some(path))?);
        }
        for rows in &sbat {
            builder = builder.sbat(rows);
        }
        for file in &joined {
            builder = builder.join_profile(file);
        }
        if let Some(profile) = &profile {
            builder = builder.profile(profile);
        }
        if let Some(uname) = &uname {
            builder = builder.uname(uname);
        }
        if let Some(signers) = keys.pcr {
            builder = builder.pcr_signer(&signers.policy);
        }
        for id in keys.profiles {
            builder = builder.sign_profile(id);
        }
        for section in &self.section {
            let parts = section.split_once(':');
            let (name, value) = parts.ok_or_else(|| {
                bad_input!("--section {section} lacks a colon; write NAME:TEXT or NAME:@FILE")
            })?;
            builder = builder.section(
                name,
                value.strip_prefix('@').map_or_else(
                    || Ok(value.as_bytes().into()),
                    |path| read_input(path.as_ref()),
                )?,
            );
        }
        let failure = || match &self.linux {
            Some(kernel) => {
                format!("cannot build from {} and {}", stub_path.display(), kernel.display())
            }
            None => format!("cannot build from {}", stub_path.display()),
        };
        let uki = builder.build().with_context(failure).or_bad_input()?;
        for warning in &uki.warnings {
            ui::warn(warning.to_string());
        }
        consume(&uki.image)
    }

    fn has_payload(&self) -> bool {
        let files =
            self.microcode.is_some() || self.devicetree.is_some() || !self.initrd.is_empty();
        files
            || self.cmdline.is_some()
            || self.profile.is_some()
            || !self.section.is_empty()
            || !self.sbat.is_empty()
    }

    fn os_release(&self) -> Result<Vec<u8>> {
        match &self.os_release {
            Some(value) => {
                let text = text_or_file(value)?;
                let (shown, keys) =
                    (String::from_utf8_lossy(&text), ["PRETTY_NAME", "IMAGE_ID", "NAME", "ID"]);
                if self.linux.is_some()
                    && !text.is_empty()
                    && keys.iter().all(|key| OsRelease::new(&shown).get(key).is_none())
                {
                    ui::warn(
                        "--os-release sets no NAME or ID, so systemd-boot does not list the UKI; a file needs an @",
                    );
                }
                Ok(text)
            }
            None if self.linux.is_none() => Ok(Vec::new()),
            None => {
                let path = HOST_OS_RELEASE.iter().map(Path::new).find(|path| path.exists());
                read_input(
                    path.ok_or_else(|| {
                        bad_input!("this host has no os-release; give --os-release")
                    })?,
                )
            }
        }
    }

    /// The contents of `.pcrpkey`. As in ukify, there is a default only if there is exactly one PCR key.
    fn public_key(&self, signers: Option<&Signers>) -> Result<Vec<u8>> {
        let signing = signers.map_or(&[][..], |signers| &signers.public_keys);
        match (&self.pcrpkey, &self.pcr_public_key[..], signing) {
            (Some(path), ..) => {
                let pem = read_public_key(path)?;
                if !signing.is_empty() && !signing.iter().any(|key| is_same_key(key, &pem)) {
                    ui::warn(format!(
                        "{} is not the public half of a PCR key, so nothing bound to it unlocks",
                        path.display()
                    ));
                }
                Ok(pem)
            }
            (None, [path], _) if !path.as_os_str().is_empty() => read_public_key(path),
            (None, _, [pem]) => Ok(pem.clone()),
            (None, [_, _, ..], []) => Err(bad_input!(
                "several public keys need their private keys; give --pcr-private-key"
            )),
            _ => Ok(Vec::new()),
        }
    }

    fn host_stub(&self, linux: Option<&[u8]>) -> Result<PathBuf> {
        let machine = linux
            .and_then(|kernel| Pe::parse(kernel).ok())
            .map_or(Arch::host().efi_machine, |pe| pe.headers().machine());
        let of_images = Arch::ALL.map(|arch| (arch.efi_machine, arch.efi_name));
        let mut names = of_images.into_iter().chain([(Machine::X86, "ia32")]);
        let known = names.find(|(known, _)| *known == machine).map(|(_, name)| name);
        let arch = self.efi_arch.as_deref().or(known);
        let arch =
            arch.ok_or_else(|| bad_input!("there is no default stub for {machine}; give --stub"))?;
        let kind = if linux.is_some() { "linux" } else { "addon" };
        let path = format!("/usr/lib/systemd/boot/efi/{kind}{arch}.efi.stub");
        if !Path::new(&path).exists() {
            return Err(bad_input!(
                "{path} is missing; give --stub, or install systemd-boot-efi (Debian) or \
                 systemd-boot-unsigned (Fedora), for add-ons 254 or later"
            ));
        }
        Ok(path.into())
    }
}

fn open(path: Option<&Path>) -> Result<Content<'static>> {
    let Some(path) = path else { return Ok(Content::default()) };
    Content::open(path).with_context(|| format!("cannot read {}", path.display())).or_bad_input()
}

/// Reads the file, and warns if it does not start with `magic`. The stub would silently ignore a file of another
/// format.
fn read_with_magic(path: Option<&Path>, magic: &[u8], format: &str) -> Result<Vec<u8>> {
    let Some(path) = path else { return Ok(Vec::new()) };
    let bytes = read_input(path)?;
    if !bytes.starts_with(magic) {
        ui::warn(format!("{} is not {format}, so the stub cannot use it", path.display()));
    }
    Ok(bytes)
}

fn text_or_file(value: &str) -> Result<Vec<u8>> {
    value
        .strip_prefix('@')
        .map_or_else(|| Ok(value.into()), |path| read_text_or_binary(path.as_ref()))
}

/// Reads `--cmdline`. As in ukify, a file is taken verbatim, and white space in text collapses to single spaces.
fn cmdline(value: &str) -> Result<Vec<u8>> {
    if value.starts_with('@') {
        return text_or_file(value);
    }
    if value.starts_with('/') && Path::new(value).is_file() {
        ui::warn(format!(
            "the command line is the text {value}; to read that file, write @{value}"
        ));
    }
    Ok(value.split_whitespace().collect::<Vec<_>>().join(" ").into())
}

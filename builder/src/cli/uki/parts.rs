//! The options that say what goes into a UKI, with ukify's names.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::PcrPolicy;
use ksbake_uki::pe::{Machine, Pe};
use ksbake_uki::{Content, Image, UkiBuilder};

use crate::error::{OrBadInput, bad_input};
use crate::host::files::read_input;
use crate::host::ui;

const HOST_OS_RELEASE: [&str; 2] = ["/etc/os-release", "/usr/lib/os-release"];
const EFI_NAMES: [(Machine, &str); 3] =
    [(Machine::X86_64, "x64"), (Machine::AARCH64, "aa64"), (Machine::X86, "ia32")];
const MAX_KERNEL_BYTES: u64 = 512 << 20;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Parts")]
pub(super) struct Parts {
    /// The kernel. Without one, the result is an add-on or a profile
    #[arg(long, value_name = "FILE")]
    linux: Option<PathBuf>,
    /// An initrd; repeat it to join several in order
    #[arg(long, value_name = "FILE")]
    initrd: Vec<PathBuf>,
    /// The kernel command line
    #[arg(long, value_name = "TEXT|@FILE")]
    cmdline: Option<String>,
    /// The os-release data [default: the host's]
    #[arg(long, value_name = "TEXT|@FILE")]
    os_release: Option<String>,
    /// The kernel's release [default: read from the kernel]
    #[arg(long, value_name = "VERSION")]
    uname: Option<String>,
    /// Processor microcode, as an uncompressed cpio archive
    #[arg(long, value_name = "FILE")]
    microcode: Option<PathBuf>,
    /// A BMP picture to show while booting
    #[arg(long, value_name = "FILE")]
    splash: Option<PathBuf>,
    /// A compiled device tree
    #[arg(long, value_name = "FILE")]
    devicetree: Option<PathBuf>,
    /// The public key for .pcrpkey, in PEM form [default: that of --pcr-private-key]
    #[arg(long, alias = "pcr-public-key", value_name = "FILE")]
    pcrpkey: Option<PathBuf>,
    /// The ID= and TITLE= lines of a profile
    #[arg(long, value_name = "TEXT|@FILE")]
    profile: Option<String>,
    /// A profile to add, built with --profile; may be repeated
    #[arg(long, value_name = "FILE", requires = "linux")]
    join_profile: Vec<PathBuf>,
    /// SBAT rows to follow the stub's and the kernel's; may be repeated [default: a generic row]
    #[arg(long, value_name = "TEXT|@FILE")]
    sbat: Vec<String>,
    /// systemd-stub, or its add-on stub [default: the host's, in /usr/lib/systemd/boot/efi]
    #[arg(long, value_name = "FILE")]
    stub: Option<PathBuf>,
    /// The architecture of the default stub [default: the kernel's, or else the host's]
    #[arg(long, value_name = "ARCH", value_parser = EFI_NAMES.map(|(_, name)| name))]
    efi_arch: Option<String>,
}

impl Parts {
    /// Reads and lays out the parts, and gives the result to `consume`.
    pub(super) fn assemble<T>(
        &self,
        policy: Option<&PcrPolicy>,
        consume: impl FnOnce(&Image) -> Result<T>,
    ) -> Result<T> {
        let linux = self.linux.as_deref().map(read_kernel).transpose()?;
        let stub_path = self.stub.clone().map_or_else(|| self.host_stub(linux.as_deref()), Ok)?;
        let stub = read_input(&stub_path)?;
        let sbat = self.sbat.iter().map(|value| text_or_file(value)).collect::<Result<Vec<_>>>()?;
        let joined =
            self.join_profile.iter().map(|path| read_input(path)).collect::<Result<Vec<_>>>()?;
        let profile = self.profile.as_deref().map(text_or_file).transpose()?;
        let uname = self.uname.clone().or_else(|| compressed_release(linux.as_deref()?));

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
            .pcr_public_key(self.public_key(policy)?);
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
        if let Some(policy) = policy {
            builder = builder.pcr_signer(policy);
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
        files || self.cmdline.is_some() || self.profile.is_some()
    }

    fn os_release(&self) -> Result<Vec<u8>> {
        match &self.os_release {
            Some(value) => text_or_file(value),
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

    fn public_key(&self, policy: Option<&PcrPolicy>) -> Result<Vec<u8>> {
        let Some(path) = &self.pcrpkey else {
            return match policy {
                Some(policy) => Ok(policy.key().public_key_pem()?),
                None => Ok(Vec::new()),
            };
        };
        let pem = read_input(path)?;
        // Anyone can read the .pcrpkey section, so a private key must never end up in it.
        let is_private = String::from_utf8_lossy(&pem).contains("PRIVATE KEY");
        if is_private || openssl::pkey::PKey::public_key_from_pem(&pem).is_err() {
            return Err(bad_input!(
                "{} must hold only a public key in PEM form; `openssl pkey -pubout` writes one",
                path.display()
            ));
        }
        Ok(pem)
    }

    fn host_stub(&self, linux: Option<&[u8]>) -> Result<PathBuf> {
        let host = if cfg!(target_arch = "aarch64") { Machine::AARCH64 } else { Machine::X86_64 };
        let machine = linux
            .and_then(|kernel| Pe::parse(kernel).ok())
            .map_or(host, |pe| pe.headers().machine());
        let known = EFI_NAMES.iter().find(|(known, _)| *known == machine).map(|(_, name)| *name);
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
    value.strip_prefix('@').map_or_else(|| Ok(value.into()), |path| read_input(path.as_ref()))
}

/// Reads `--cmdline`. As in ukify, a file is taken verbatim, and white space in text collapses to single spaces.
fn cmdline(value: &str) -> Result<Vec<u8>> {
    if value.starts_with('@') {
        return text_or_file(value);
    }
    Ok(value.split_whitespace().collect::<Vec<_>>().join(" ").into())
}

/// Reads the kernel, and decompresses it if necessary. Some distributions ship their aarch64 kernel compressed as a
/// whole, which firmware cannot start.
fn read_kernel(path: &Path) -> Result<Vec<u8>> {
    let bytes = read_input(path)?;
    match decompress(&bytes) {
        Some(plain) => {
            plain.with_context(|| format!("cannot decompress {}", path.display())).or_bad_input()
        }
        None => Ok(bytes),
    }
}

/// Decompresses gzip or zstd data. Returns `None` if `bytes` start with the magic number of neither.
fn decompress(bytes: &[u8]) -> Option<std::io::Result<Vec<u8>>> {
    let reader: Box<dyn Read> = match bytes {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::GzDecoder::new(bytes)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            Box::new(zstd::Decoder::with_buffer(bytes).ok()?.single_frame())
        }
        _ => return None,
    };
    let mut plain = Vec::new();
    Some(reader.take(MAX_KERNEL_BYTES).read_to_end(&mut plain).and_then(|length| {
        match length as u64 {
            MAX_KERNEL_BYTES => Err(std::io::Error::other("it is larger than any kernel")),
            _ => Ok(plain),
        }
    }))
}

/// Returns the release of a self-decompressing kernel, whose header is defined in the kernel's zboot-header.S.
fn compressed_release(kernel: &[u8]) -> Option<String> {
    let offset = u32::from_le_bytes(*kernel.get(4..)?.strip_prefix(b"zimg")?.first_chunk()?);
    let plain = decompress(kernel.get(offset as usize..)?)?.ok()?;
    ksbake_uki::kernel_release(&plain).map(str::to_owned)
}

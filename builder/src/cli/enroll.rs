//! `ksbake enroll`: puts a certificate into the MokList of a firmware variable store or a libvirt VM.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{Certificate, Signer, VariableStore, mok};

use crate::audit;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::{self, Firmware, StoreFile, variables};
use crate::host::files::{
    if_present, is_locked, is_same_file, read_input, read_text, write_atomically,
};
use crate::host::{interrupt, ui};
use crate::keys::{BuildKey, Unlock};
use crate::platform::Arch;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The certificate, in PEM or DER form. With NAME.cer, a NAME.modules.cer beside it is enrolled too [default: the build key's, made on first use]
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// The variable store, raw, qcow2 or JSON, of a machine that is off [default: the template of the host's firmware]
    #[arg(long, value_name = "FILE", required_unless_present_any = ["output", "domain"])]
    vars: Option<PathBuf>,
    /// The architecture of that template: x86_64 or aarch64 [default: the image's for --strict, or else this host's]
    #[arg(long, value_parser = Arch::named, conflicts_with_all = ["vars", "domain"])]
    arch: Option<&'static Arch>,
    /// Where to write the store [default: change --vars in place]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Change this libvirt VM's variables. Without --cert, approve the request that it has made
    #[arg(long, value_name = "NAME", conflicts_with_all = ["vars", "output"])]
    domain: Option<String>,
    /// The libvirt that has the VM [default: as for virsh]
    #[arg(short, long, value_name = "URI", requires = "domain")]
    connect: Option<String>,
    /// If the VM is running, shut it down first and start it again afterwards
    #[arg(long, requires = "domain")]
    restart: bool,
    /// Approve the request that the machine of --vars has made, in place of enrolling a certificate
    #[arg(long, conflicts_with_all = ["cert", "strict"])]
    approve: bool,
    /// Let only one shim start, and only what enrolled keys have signed. This replaces PK, KEK and db
    #[arg(long)]
    strict: bool,
    /// That shim
    #[arg(long, value_name = "FILE", requires = "strict")]
    shim: Option<PathBuf>,
    /// The disk image to take that shim from [default: NAME.qcow2 beside --vars NAME.vars.fd]
    #[arg(long, value_name = "FILE", requires = "strict", conflicts_with = "shim")]
    image: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let approves = args.approve || (args.domain.is_some() && !args.strict);
    let certificate = match &args.cert {
        Some(path) => Some(read_certificate(path)?),
        None if approves => None,
        None => Some(BuildKey::locate()?.load_or_create(&Unlock::default())?.certificate().clone()),
    };
    let change = |store: &mut VariableStore| {
        let done = args.change(store, certificate.as_ref()).or_bad_input()?;
        warn_if_unchecked(store);
        Ok(done)
    };
    let (done, place) = match &args.domain {
        Some(name) => (in_domain(&args, name, change)?, name.clone()),
        None => {
            let template = || Firmware::find(args.arch()).map(|firmware| firmware.template);
            let source = args.vars.clone().map_or_else(template, Ok)?;
            let mut file = StoreFile::read(&source)?;
            let done = change(&mut file.store)
                .with_context(|| format!("cannot enrol in {}", source.display()))?;
            let output = args.output.as_ref().unwrap_or(&source);
            save(&file.contents()?, output, args.vars.as_deref())?;
            (done, output.display().to_string())
        }
    };
    let strictly = if args.strict {
        ", which starts only this shim and what enrolled keys have signed"
    } else {
        ""
    };
    for what in &done {
        ui::print(&format!("{what} enrolled in {place}{strictly}\n"))?;
    }
    Ok(())
}

#[cfg(feature = "libvirt")]
fn in_domain<T>(
    args: &Args,
    name: &str,
    change: impl FnOnce(&mut VariableStore) -> Result<T>,
) -> Result<T> {
    crate::libvirt::Hypervisor::connect(args.connect.as_deref())?.edit_variables(
        name,
        args.restart,
        change,
    )
}

#[cfg(not(feature = "libvirt"))]
fn in_domain<T>(_: &Args, _: &str, _: impl FnOnce(&mut VariableStore) -> Result<T>) -> Result<T> {
    Err(bad_input!(
        "this ksbake was built without libvirt; name the VM's variable store with --vars"
    ))
}

impl Args {
    /// Enrols `certificate` or, if there is none, approves the machine's own request. Returns the start of each line to
    /// print, which the caller continues with "enrolled in".
    fn change(
        &self,
        store: &mut VariableStore,
        certificate: Option<&Certificate>,
    ) -> Result<Vec<String>> {
        let Some(certificate) = certificate else {
            let approved = firmware::approve(store)?;
            anyhow::ensure!(
                !approved.is_empty(),
                "the machine has made no request; run `sudo ksbake-boot request` in it, or give --cert"
            );
            return Ok(approved.iter().map(|what| format!("{what} is now")).collect());
        };
        if !self.strict {
            firmware::prepare_if_new(store)?;
        }
        let verb = if mok::enroll(store, certificate)? { "is now" } else { "was already" };
        if self.strict {
            self.restrict(store, certificate).context("--strict")?;
        }
        let mut done = vec![format!("{} {verb}", firmware::identify(certificate))];
        let beside = self.cert.as_ref().map(|path| path.with_extension("modules.cer"));
        if let Some(path) = beside.filter(|path| path.exists()) {
            let cannot = || format!("cannot enrol {}", path.display());
            let modules = Certificate::parse(&read_text(&path)?).with_context(cannot)?;
            firmware::enroll_for_modules(store, &modules).with_context(cannot)?;
            done.push(format!("{} is now", firmware::identify(&modules)));
        }
        Ok(done)
    }

    fn restrict(&self, store: &mut VariableStore, owner: &Certificate) -> Result<()> {
        if let Some(file) = &self.shim {
            return audit::restrict_to_shim(store, owner, &read_input(file)?);
        }
        let image = &self
            .image()
            .ok_or_else(|| bad_input!("--strict must know the shim; give --image or --shim"))?;
        audit::restrict_to_image(store, owner, image, None)
    }

    /// The image whose shim `--strict` pins.
    fn image(&self) -> Option<PathBuf> {
        let stores = self.vars.iter().chain(&self.output);
        let mut images = stores.map(|vars| vars.with_extension("").with_extension("qcow2"));
        self.image.clone().or_else(|| images.find(|image| image.exists()))
    }

    fn arch(&self) -> &'static Arch {
        let of_image = || Some(audit::arch_of(&self.image().filter(|_| self.strict)?, false));
        self.arch.or_else(of_image).unwrap_or_else(Arch::host)
    }
}

fn warn_if_unchecked(store: &VariableStore) {
    if !variables::secure_boot(store) {
        ui::warn(
            "Secure Boot is off in these variables, so nothing is checked; start from the host's template, by leaving \
             out --vars, or add --strict",
        );
    } else if variables::shim_variable(store, "MokSBState").is_some_and(|state| state.data == [1]) {
        ui::warn(
            "MokSBState turns shim's Secure Boot checks off; run `mokutil --enable-validation` in the machine",
        );
    }
}

fn read_certificate(path: &Path) -> Result<Certificate> {
    Certificate::parse(&read_text(path)?)
        .and_then(|certificate| certificate.check_usable_by_shim().map(|()| certificate))
        .with_context(|| format!("cannot enrol {}", path.display()))
        .or_bad_input()
}

/// Writes `store` to `output`. An existing file with other contents is replaced only if it is empty or is `source`, the
/// store that the user gave.
fn save(store: &[u8], output: &Path, source: Option<&Path>) -> Result<()> {
    match if_present(fs_err::read(output))? {
        None => write_atomically(output, |out| Ok(out.write_all(store)?)),
        Some(old) if old == store => Ok(()),
        Some(old)
            if old.is_empty() || source.is_some_and(|source| is_same_file(source, output)) =>
        {
            replace(output, store)
        }
        // The existing file may be a machine's only copy of its boot entries and keys.
        Some(_) => {
            let output = output.display();
            Err(bad_input!("{output} exists; remove it, or add to it with --vars {output}"))
        }
    }
}

/// Replaces the store that `path` resolves to. The owner and mode are kept, so that QEMU can still open it.
fn replace(path: &Path, store: &[u8]) -> Result<()> {
    use std::os::unix::fs::MetadataExt;

    let replace = || -> Result<()> {
        let path = path.canonicalize()?;
        let old = std::fs::File::options().write(true).open(&path)?;
        anyhow::ensure!(
            !is_locked(&old)?,
            "a running virtual machine uses it; shut that down first"
        );
        let old = old.metadata()?;
        anyhow::ensure!(old.is_file(), "it is not a regular file");
        // A signal must not leave the temporary file behind.
        interrupt::install()?;
        let mut new = tempfile::Builder::new()
            .prefix(".ksbake-")
            .tempfile_in(path.parent().unwrap_or(&path))?;
        new.write_all(store)?;
        std::os::unix::fs::fchown(&new, Some(old.uid()), Some(old.gid()))?;
        new.as_file().set_permissions(old.permissions())?;
        new.as_file().sync_all()?;
        new.persist(&path)?;
        Ok(())
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

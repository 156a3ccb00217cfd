//! `ksbake enroll`: puts a certificate into the MokList of a firmware variable store or a libvirt VM.

use std::path::PathBuf;

use anyhow::{Context, Result};
use ksbake_signing::VariableStore;

use crate::enroll::{Change, Shim};
use crate::firmware::{Firmware, StoreFile};
use crate::host::ui;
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
    let shim = args
        .strict
        .then(|| Shim::open(args.shim.as_deref(), args.image().as_deref()))
        .transpose()?;
    let arch = match (args.arch, &shim) {
        (None, Some(Shim::Of(image))) => image.arch()?,
        (named, _) => named.unwrap_or_else(Arch::host),
    };
    let change = match &args.cert {
        None if approves => Change::Approve,
        file => Change::enrol(file.as_deref(), shim)?,
    };
    let (done, place) = match &args.domain {
        Some(name) => (in_domain(&args, name, |store| change.apply(store))?, name.clone()),
        None => {
            let template = || Firmware::find(arch).map(|firmware| firmware.template);
            let source = args.vars.clone().map_or_else(template, Ok)?;
            let mut file = StoreFile::read(&source)?;
            let done = change
                .apply(&mut file.store)
                .with_context(|| format!("cannot enrol in {}", source.display()))?;
            let output = args.output.as_ref().unwrap_or(&source);
            file.save(output, args.vars.as_deref())?;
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
    Err(crate::error::bad_input!(
        "this ksbake was built without libvirt; name the VM's variable store with --vars"
    ))
}

impl Args {
    /// The image whose shim `--strict` pins.
    fn image(&self) -> Option<PathBuf> {
        let stores = self.vars.iter().chain(&self.output);
        let mut images = stores.map(|vars| vars.with_extension("").with_extension("qcow2"));
        self.image.clone().or_else(|| images.find(|image| image.exists()))
    }
}

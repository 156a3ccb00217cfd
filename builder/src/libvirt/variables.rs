//! Edits the firmware variables of a VM that is powered off. libvirt creates them from the template on its own host.

use anyhow::{Context, Result};
use fs_err::{self as fs, File};
use ksbake_signing::VariableStore;
use virt::domain::Domain;
use virt::sys::VIR_DOMAIN_START_PAUSED;

use super::{Hypervisor, xml_value};
use crate::error::{OrBadInput, bad_input};
use crate::firmware::store_file::{MAX_BYTES, StoreFile};

pub(super) fn edit<T>(
    hypervisor: &Hypervisor,
    domain: &Domain,
    change: impl FnOnce(&mut VariableStore) -> Result<T>,
) -> Result<T> {
    let path = locate(hypervisor, domain)?;
    let folder = tempfile::Builder::new().prefix("ksbake-vars-").tempdir()?;
    let old = folder.path().join("old");
    let mut sent = false;
    let result = hypervisor.with_file(&path, |volume| {
        hypervisor.download(volume, MAX_BYTES, &mut File::create(&old)?)?;
        let mut file = StoreFile::load(&old).or_bad_input()?;
        let result = change(&mut file.store)?;
        let bytes = file.contents()?;
        if bytes != fs::read(&old)? {
            sent = true;
            hypervisor.upload(volume, &bytes[..], bytes.len() as u64, |_| {})?;
        }
        Ok(result)
    });
    result.map_err(|error| match sent {
        true => error.context(format!(
            "cannot write {path}; what it held is in {}",
            folder.keep().join("old").display()
        )),
        false => error.context(format!("cannot change {path}")),
    })
}

/// Returns the path of the VM's variable store. libvirt creates the file only when the VM starts, and before version
/// 9.2 also names it only then. So the VM may be started paused here, which runs no guest code.
fn locate(hypervisor: &Hypervisor, domain: &Domain) -> Result<String> {
    let path = |xml: &str| {
        let places = ["os/varstore@path", "os/nvram/source@file", "os/nvram"];
        let path = places.into_iter().find_map(|place| xml_value(xml, place));
        path.filter(|path| path.starts_with('/'))
    };
    let xml = domain.xml_desc(0)?;
    if xml_value(&xml, "os/loader@type").is_none_or(|kind| kind != "pflash")
        && xml_value(&xml, "os@firmware").is_none_or(|firmware| firmware != "efi")
        && path(&xml).is_none()
    {
        return Err(bad_input!("{} has no UEFI firmware, and so no Secure Boot", domain.name()?));
    }
    if let Some(path) = path(&xml).filter(|path| hypervisor.with_file(path, |_| Ok(())).is_ok()) {
        return Ok(path);
    }
    domain.create_with_flags(VIR_DOMAIN_START_PAUSED).context("cannot start the VM")?;
    let running = domain.xml_desc(0);
    domain.destroy()?;
    path(&running?).context("the VM keeps its firmware variables in no file")
}

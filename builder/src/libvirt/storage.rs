//! Finds storage pools, and writes volumes through libvirt.

use std::io::Read;

use anyhow::Result;
use virt::storage_pool::StoragePool;
use virt::storage_vol::StorageVol;
use virt::stream::Stream;

use super::{Hypervisor, xml_value};
use crate::error::bad_input;
use crate::host::interrupt;

pub(super) const DEFAULT_POOL: &str = "default";
/// The largest number of bytes that old libvirt daemons accept in one message.
pub(super) const CHUNK: usize = 256_000;

/// A file-based storage pool that either exists or can be created.
pub(super) struct Pool {
    pub(super) existing: Option<StoragePool>,
    pub(super) folder: String,
}

impl Hypervisor {
    /// Looks up the pool `name` without changing anything. If the default pool is missing, the result describes the one
    /// that virt-install would create.
    pub(super) fn find_pool(&self, name: &str) -> Result<Pool> {
        let mut existing = self.connection.lookup_storage_pool_by_name(name).ok();
        if existing.is_none() {
            let home = std::env::home_dir().filter(|_| self.is_local());
            let folder = match self.is_session() {
                true => home.map(|home| format!("{}/.local/share/libvirt/images", home.display())),
                false => Some("/var/lib/libvirt/images".into()),
            };
            let folder = folder.filter(|_| name == DEFAULT_POOL);
            let folder = folder.ok_or_else(|| {
                bad_input!(
                    "{} has no storage pool {name}; `virsh pool-list` names those for --pool",
                    self.uri
                )
            })?;
            existing = self.connection.lookup_storage_pool_by_target_path(&folder).ok();
            if existing.is_none() {
                return Ok(Pool { existing, folder });
            }
        }
        let xml = existing.as_ref().map(|pool| pool.xml_desc(0)).transpose()?.unwrap_or_default();
        let holds_files =
            xml_value(&xml, "@type").is_some_and(|kind| ["dir", "fs", "netfs"].contains(&&*kind));
        let folder = xml_value(&xml, "target/path").filter(|_| holds_files);
        let folder = folder.ok_or_else(|| {
            bad_input!("the pool {name} holds no files; name a directory pool with --pool")
        })?;
        Ok(Pool { existing, folder })
    }

    pub(super) fn upload(
        &self,
        volume: &StorageVol,
        mut source: impl Read,
        length: u64,
        progress: impl Fn(u64),
    ) -> Result<()> {
        let stream = Stream::new(&self.connection, 0)?;
        volume.upload(&stream, 0, length, 0)?;
        let (mut buffer, mut done) = (vec![0; CHUNK], 0);
        let mut send = || -> Result<()> {
            while done < length {
                interrupt::check()?;
                let mut chunk = &mut buffer[..(length - done).min(CHUNK as u64) as usize];
                source.read_exact(chunk)?;
                done += chunk.len() as u64;
                while !chunk.is_empty() {
                    let sent = stream.send(chunk)? as usize;
                    chunk = &mut chunk[sent..];
                }
                progress(done);
            }
            Ok(())
        };
        match send() {
            Ok(()) => Ok(stream.finish()?),
            Err(error) => {
                // The first error is the one to report.
                let _ = stream.abort();
                Err(error)
            }
        }
    }
}

/// Retries `action` for up to two seconds. After an upload libvirt refreshes the pool in the background, and refuses
/// other operations on it until that is done.
pub(super) fn retry(action: impl Fn() -> Result<(), virt::error::Error>) -> Result<()> {
    for _ in 0..20 {
        if action().is_ok() {
            return Ok(());
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    Ok(action()?)
}

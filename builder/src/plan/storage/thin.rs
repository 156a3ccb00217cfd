//! Plans LVM's thin pools and thin volumes.

use ksbake_kickstarts::Span;
use ksbake_kickstarts::model;

use super::planner::Planner;
use super::thin_pool::{CHUNK_KIB, METADATA_MIB, PERFORMANCE, PROFILES, ThinPool};
use super::{Content, LogicalVolume, VolumeGroup};
use crate::size::Size;

impl LogicalVolume {
    pub(crate) fn thin_pool(&self) -> Option<&ThinPool> {
        match &self.volume.content {
            Content::ThinPool(pool) => Some(pool),
            _ => None,
        }
    }
}

impl VolumeGroup {
    /// Returns the thin volumes of `pool`, or with `None` the volumes that lie in no pool, each with its index.
    pub(crate) fn volumes_in<'a>(
        &'a self,
        pool: Option<&'a str>,
    ) -> impl Iterator<Item = (usize, &'a LogicalVolume)> + Clone {
        self.volumes.iter().enumerate().filter(move |(_, logical)| logical.pool.as_deref() == pool)
    }
}

impl Planner<'_> {
    pub(super) fn thin_pool(
        &mut self,
        line: &model::LogicalVolume,
        written: &model::ThinPool,
    ) -> ThinPool {
        let span = line.span;
        if line.mount.starts_with('/') || line.mount == "swap" {
            self.warn(
                span,
                format!("a thin pool holds only volumes, so {} is not made", line.mount),
                "write `logvol none`",
            );
        }
        if line.encryption.is_some() {
            self.error(
                span,
                "a thin pool cannot be encrypted",
                "encrypt its physical volume, or its thin volumes",
            );
        }
        let usual = if written.profile.as_deref() == Some(PERFORMANCE) { 512 } else { 64 };
        let chunk_kib = written.chunk_size_kib.unwrap_or(usual);
        if !CHUNK_KIB.contains(&chunk_kib) || !chunk_kib.is_multiple_of(64) {
            let help = "--chunksize counts kibibytes: use a multiple of 64, up to 1048576";
            self.error(span, format!("a chunk cannot have {chunk_kib} KiB"), help);
        }
        if let Some(mib) = written.metadata_size_mib.filter(|mib| !METADATA_MIB.contains(mib)) {
            let help = format!(
                "give --metadatasize from {} to {}, or leave it out",
                METADATA_MIB.start(),
                METADATA_MIB.end()
            );
            self.error(span, format!("a pool's metadata cannot have {mib} MiB"), help);
        }
        if let Some(profile) =
            written.profile.as_ref().filter(|profile| !PROFILES.contains(&profile.as_str()))
        {
            self.error(
                span,
                format!("LVM has no profile {profile:?}"),
                format!("use {}", PROFILES.join(" or ")),
            );
        }
        ThinPool {
            chunk_size: Size::from_bytes(chunk_kib << 10),
            metadata_size: written.metadata_size_mib.map(Size::from_mib),
            profile: written.profile.clone(),
            hidden_uuids: std::array::from_fn(|_| self.ids.lvm()),
        }
    }

    /// Checks that the group `group` has the thin pool `name`.
    pub(super) fn check_pool(
        &mut self,
        span: Span,
        storage: &model::Storage,
        group: &str,
        name: &str,
    ) {
        let mut lines = storage.logical_volumes.iter();
        if !lines.any(|line| {
            line.thin_pool.is_some() && (&*line.volume_group, &*line.name) == (group, name)
        }) {
            let help = format!(
                "add `logvol none --thinpool --name={name} --vgname={group} --size=1024 --grow`"
            );
            self.lacks(span, format!("volume group {group} has no thin pool {name}"), help);
        }
    }
}

//! Takes compressed clusters from the image that a build replaces, as a rebuild changes few of them.
//!
//! The cache has only an index of that image. Each cluster is found by the digest of its contents, and is checked
//! against the digest of its compressed form. So a stale index or a changed image costs only time.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Result;
use serde_json::json;
use sha2::{Digest, Sha256};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::formats::qcow2::{CLUSTER, Compression};
use crate::host::cache::{self, Cache};

const KIND: &str = "clusters";

pub(super) type ClusterDigest = [u8; 32];

/// Where an image has a compressed cluster. An index is a list of these.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Record {
    plain: ClusterDigest,
    packed: ClusterDigest,
    offset: U64,
    length: U32,
}

impl Record {
    /// Describes a cluster that has yet to get its offset.
    pub(super) fn new(plain: ClusterDigest, packed: &[u8]) -> Self {
        let length = (packed.len() as u32).into();
        Self { plain, packed: Sha256::digest(packed).into(), offset: U64::ZERO, length }
    }

    pub(super) fn at(self, offset: u64) -> Self {
        Self { offset: offset.into(), ..self }
    }
}

pub(crate) struct EarlierImage<'a> {
    cache: &'a Cache,
    name: String,
    file: Option<File>,
    records: HashMap<ClusterDigest, Record>,
}

impl<'a> EarlierImage<'a> {
    /// Opens the image at `path`, which need not exist.
    pub(crate) fn open(cache: &'a Cache, path: &Path, compression: Compression) -> Result<Self> {
        let place = std::path::absolute(path)?;
        let key = json!([env!("CARGO_PKG_VERSION"), compression as u8, place.to_string_lossy()]);
        let name = cache::digest(key.to_string());
        let index = cache.file(KIND, &name)?.unwrap_or_default();
        let records = index.chunks(size_of::<Record>()).flat_map(Record::read_from_bytes);
        let records = records.map(|record| (record.plain, record)).collect();
        Ok(Self { cache, name, file: File::open(path).ok(), records })
    }

    /// Returns the compressed form of the cluster with the digest `plain`, if the image has it.
    pub(super) fn find(&self, plain: &ClusterDigest) -> Option<(Record, Vec<u8>)> {
        let record =
            self.records.get(plain).filter(|found| u64::from(found.length.get()) < CLUSTER)?;
        let mut packed = vec![0; record.length.get() as usize];
        self.file.as_ref()?.read_exact_at(&mut packed, record.offset.get()).ok()?;
        (Sha256::digest(&packed)[..] == record.packed).then_some((*record, packed))
    }

    /// Stores the index of the image that takes this one's place.
    pub(super) fn replace(&self, records: &[Record]) -> Result<()> {
        self.cache.store_file(KIND, &self.name, records.as_bytes())
    }
}

//! Writes a finished disk as a qcow2 file, and compresses it on all cores.

use std::fs::File;
use std::io::BufWriter;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Result;

use super::device::Device;
use crate::formats::qcow2::{CLUSTER, Compression, Compressor, Writer};
use crate::host::{in_parallel, interrupt, on_all_cores};

/// The number of clusters that are compressed at a time, which limits our use of memory.
const BATCH: u64 = 512;

/// Writes `device` to `path`. `progress` is called with the number of clusters done and their total.
pub(super) fn write(
    device: &Device,
    compression: Compression,
    path: &Path,
    progress: impl Fn(u64, u64),
) -> Result<()> {
    let file = File::create(path)?;
    let mut image = Writer::new(BufWriter::with_capacity(1 << 20, &file))?;
    // Each batch is synced to the host's disk at once, so that the final sync has little left to wait for.
    let mut store = |clusters: Vec<(u64, Vec<u8>)>| -> Result<()> {
        clusters.iter().try_for_each(|(index, bytes)| image.add(*index, bytes))?;
        Ok(file.sync_data()?)
    };
    let used = device.used_blocks(CLUSTER);
    let (mut done, mut packed) = (0, Vec::new());
    // Clusters are batched by their position, so that the file does not depend on which zeros are holes.
    for batch in used.chunk_by(|a, b| a / BATCH == b / BATCH) {
        interrupt::check()?;
        progress(done, used.len() as u64);
        done += batch.len() as u64;
        packed = in_parallel(|| pack(device, batch, compression), || store(packed))?.0;
    }
    store(packed)?;
    file.write_all_at(&image.finish(device.size(), compression)?, 0)?;
    Ok(file.sync_all()?)
}

/// Returns the clusters of `batch` that are not all zeros, each compressed if that makes it smaller. Uncompressed
/// clusters come first, as they must be aligned in the file.
fn pack(device: &Device, batch: &[u64], compression: Compression) -> Result<Vec<(u64, Vec<u8>)>> {
    static ZEROS: [u8; CLUSTER as usize] = [0; CLUSTER as usize];
    let pack_one = |compressor: &mut Compressor, index: &u64| {
        let mut bytes = ZEROS.to_vec();
        device.read_at(index * CLUSTER, &mut bytes)?;
        Ok(if bytes == ZEROS {
            None
        } else {
            Some((*index, compressor.shrink(&bytes)?.unwrap_or(bytes)))
        })
    };
    let packed = on_all_cores(batch, || Compressor::new(compression), pack_one)?;
    let mut packed: Vec<_> = packed.into_iter().flatten().collect();
    packed.sort_by_key(|(index, bytes)| (bytes.len() < ZEROS.len(), *index));
    Ok(packed)
}

//! Writes a finished disk as a qcow2 file, and compresses it on all cores.

use std::fs::File;
use std::io::BufWriter;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};

use super::device::Device;
use super::earlier::{EarlierImage, Record};
use crate::formats::qcow2::{CLUSTER, Compression, Compressor, Writer};
use crate::host::ui::log;
use crate::host::{in_parallel, interrupt, on_all_cores};

/// The number of clusters that are compressed at a time, which limits our use of memory.
const BATCH: u64 = 512;

/// A cluster in the form in which the file stores it.
struct Packed {
    index: u64,
    bytes: Vec<u8>,
    /// Its entry in the index for the next build.
    record: Option<Record>,
    is_reused: bool,
}

/// Writes `device` to `path`. `progress` is called with the number of clusters done and their total.
pub(super) fn write(
    device: &Device,
    compression: Compression,
    earlier: Option<&EarlierImage>,
    path: &Path,
    progress: impl Fn(u64, u64),
) -> Result<()> {
    let file = File::create(path)?;
    let mut image = Writer::new(BufWriter::with_capacity(1 << 20, &file))?;
    let (mut records, mut reused) = (Vec::new(), 0);
    let mut store = |clusters: Vec<Packed>| -> Result<()> {
        for Packed { index, bytes, record, is_reused } in clusters {
            let offset = image.add(index, &bytes)?;
            records.extend(record.map(|record| record.at(offset)));
            reused += u64::from(is_reused);
        }
        // Each batch is synced to the host's disk at once, so that the final sync has little left to wait for.
        Ok(file.sync_data()?)
    };
    let used = device.used_blocks(CLUSTER);
    let (mut done, mut packed) = (0, Vec::new());
    // Clusters are batched by their position, so that the file does not depend on which zeros are holes.
    for batch in used.chunk_by(|a, b| a / BATCH == b / BATCH) {
        interrupt::check()?;
        progress(done, used.len() as u64);
        done += batch.len() as u64;
        packed = in_parallel(|| pack(device, batch, compression, earlier), || store(packed))?.0;
    }
    store(packed)?;
    file.write_all_at(&image.finish(device.size(), compression)?, 0)?;
    file.sync_all()?;
    let Some(earlier) = earlier else { return Ok(()) };
    log::line(&format!(
        "{reused} of {} compressed clusters are the earlier image's",
        records.len()
    ));
    earlier.replace(&records)
}

/// Returns the clusters of `batch` that are not all zeros, each compressed if that makes it smaller. Uncompressed
/// clusters come first, as they must be aligned in the file.
fn pack(
    device: &Device,
    batch: &[u64],
    compression: Compression,
    earlier: Option<&EarlierImage>,
) -> Result<Vec<Packed>> {
    static ZEROS: [u8; CLUSTER as usize] = [0; CLUSTER as usize];
    let pack_one = |compressor: &mut Result<Compressor>, &index: &u64| {
        let mut plain = ZEROS.to_vec();
        device.read_at(index * CLUSTER, &mut plain)?;
        if plain == ZEROS {
            return Ok(None);
        }
        let digest = earlier.map(|_| Sha256::digest(&plain).into());
        if let Some((record, bytes)) = digest.and_then(|digest| earlier?.find(&digest)) {
            return Ok(Some(Packed { index, bytes, record: Some(record), is_reused: true }));
        }
        let shrunk =
            compressor.as_mut().map_err(|error| anyhow::anyhow!("{error:#}"))?.shrink(&plain)?;
        let record = digest.zip(shrunk.as_ref()).map(|(digest, bytes)| Record::new(digest, bytes));
        Ok(Some(Packed { index, bytes: shrunk.unwrap_or(plain), record, is_reused: false }))
    };
    let packed = on_all_cores(batch, || Compressor::new(compression), pack_one)?;
    let mut packed: Vec<_> = packed.into_iter().flatten().collect();
    packed.sort_by_key(|cluster| (cluster.bytes.len() < ZEROS.len(), cluster.index));
    Ok(packed)
}

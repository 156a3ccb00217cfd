//! Compresses one cluster of a qcow2 file.

use anyhow::{Result, ensure};
use flate2::{Compress, FlushCompress};

/// QEMU inflates with a window of 4 KiB.
const DEFLATE_WINDOW_BITS: u8 = 12;
/// With such a small window, the default level of 6 takes a third longer and saves only half a percent.
const DEFLATE_LEVEL: u32 = 4;
/// The size of a file system block. Data that is already compressed comes in runs of such blocks.
const BLOCK: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Zlib,
    Zstd,
    None,
}

pub(crate) enum Compressor {
    Zlib(Compress),
    Zstd(zstd::bulk::Compressor<'static>),
    None,
}

impl Compressor {
    pub(crate) fn new(compression: Compression) -> Result<Self> {
        Ok(match compression {
            Compression::Zlib => {
                let level = flate2::Compression::new(DEFLATE_LEVEL);
                Self::Zlib(Compress::new_with_window_bits(level, false, DEFLATE_WINDOW_BITS))
            }
            Compression::Zstd => Self::Zstd(zstd::bulk::Compressor::new(0)?),
            Compression::None => Self::None,
        })
    }

    /// Compresses `cluster`. Returns `None` if compression is off or the result would not be smaller.
    pub(crate) fn shrink(&mut self, cluster: &[u8]) -> Result<Option<Vec<u8>>> {
        let packed = match self {
            Self::Zlib(stream) => deflate(stream, cluster)?,
            Self::Zstd(context) => context.compress(cluster)?,
            Self::None => return Ok(None),
        };
        Ok(Some(packed).filter(|packed| packed.len() < cluster.len()))
    }
}

/// Deflates `cluster`. Deflate is slowest on noise (data that looks random, such as compressed kernel modules and
/// initrds), so blocks of noise are stored uncompressed.
fn deflate(stream: &mut Compress, cluster: &[u8]) -> Result<Vec<u8>> {
    let noisy: Vec<bool> = cluster.chunks(BLOCK).map(is_noise).collect();
    let (mut packed, mut rest) = (Vec::with_capacity(2 * cluster.len() + 64), cluster);
    stream.reset();
    for run in noisy.chunk_by(|a, b| a == b) {
        let part;
        (part, rest) = rest.split_at(rest.len().min(run.len() * BLOCK));
        if run[0] {
            // This is a stored block (RFC 1951, 3.2.4). A run is too long for one only if it is the whole cluster.
            let Ok(length) = u16::try_from(part.len()) else { return Ok(cluster.to_vec()) };
            packed.push(rest.is_empty().into());
            packed.extend([length, !length].map(u16::to_le_bytes).as_flattened());
            packed.extend(part);
        } else {
            // A full flush ends on a byte boundary, and no later output refers to data before it.
            let flush = if rest.is_empty() { FlushCompress::Finish } else { FlushCompress::Full };
            stream.compress_vec(part, &mut packed, flush)?;
            ensure!(packed.len() < packed.capacity(), "deflate made a cluster twice as large");
        }
    }
    Ok(packed)
}

/// Whether `block` looks random, judged by how much the frequencies of its byte values vary. They must vary about as
/// much as in random data, because more even frequencies come from a pattern.
fn is_noise(block: &[u8]) -> bool {
    // This quick test rejects most blocks: 256 random bytes contain about 162 distinct values.
    let mut is_seen = [false; 256];
    block.iter().take(256).for_each(|byte| is_seen[usize::from(*byte)] = true);
    if is_seen.iter().filter(|seen| **seen).count() < 112 {
        return false;
    }
    let mut counts = [0; 256];
    block.iter().for_each(|byte| counts[usize::from(*byte)] += 1);
    let even = block.len().pow(2) / counts.len();
    let excess = counts.iter().map(|count| count * count).sum::<usize>() - even;
    (block.len() / 2..block.len() * 3).contains(&excess)
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use sha2::{Digest, Sha256};

    use super::*;

    #[test]
    fn noise_anywhere_in_a_cluster_comes_back_from_inflate() {
        let noise: Vec<u8> = (0..128u8).flat_map(|seed| Sha256::digest([seed])).collect();
        let pattern: Vec<u8> = (0..=255).cycle().take(BLOCK).collect();
        assert!(is_noise(&noise) && !is_noise(&pattern));
        let mut compressor = Compressor::new(Compression::Zlib).unwrap();
        assert_eq!(compressor.shrink(&noise.repeat(16)).unwrap(), None);

        for places in (0..u16::MAX).step_by(257).chain([1, 0x8000, 0x7fff, 0xfffe]) {
            let block = |index: u16| if places >> index & 1 == 1 { &noise[..] } else { &pattern };
            let cluster = (0..16).map(block).collect::<Vec<_>>().concat();
            let packed = compressor.shrink(&cluster).unwrap().unwrap();
            let mut inflated = Vec::new();
            flate2::read::DeflateDecoder::new(&packed[..]).read_to_end(&mut inflated).unwrap();
            assert!(inflated == cluster, "{places:016b}");
        }
    }
}

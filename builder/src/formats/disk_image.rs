//! Opens the disk inside an image file, which is qcow2 or raw.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::medium::{Medium, RawFile};
use super::qcow2::Qcow2;

const MAX_BACKING_FILES: usize = 16;

/// Opens a qcow2 or raw image. An image that has a backing file is refused unless `follow_backing` is set.
pub(crate) fn open(path: &Path, follow_backing: bool) -> Result<Box<dyn Medium>> {
    open_as(path, None, if follow_backing { MAX_BACKING_FILES } else { 0 })
}

fn open_as(
    path: &Path,
    format: Option<&str>,
    backing_files_left: usize,
) -> Result<Box<dyn Medium>> {
    let raw = RawFile::open(path)?;
    if format == Some("raw") || raw.read(0, 4)? != Qcow2::MAGIC {
        return Ok(Box::new(raw));
    }
    let image = Qcow2::new(Box::new(raw), |name, format| {
        if backing_files_left == 0 {
            bail!("it builds on the file {name:?}; if you trust that name, give --follow-backing");
        }
        open_as(&path.with_file_name("").join(name), format, backing_files_left - 1)
            .with_context(|| format!("its backing file {name:?}"))
    })?;
    Ok(Box::new(image))
}

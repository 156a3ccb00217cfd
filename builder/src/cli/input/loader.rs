//! Supplies the parser with files of the host, files that `%pre` wrote, and downloads.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ksbake_kickstarts::limits::MAX_BYTES;
use ksbake_kickstarts::{LoadError, Location, Parsed};

use super::download::download;
use crate::stages::rootfs::{OwnFiles, ScriptRunner};

pub(super) struct Files {
    top: Location,
    /// The folder of `--files`, once it is known.
    pub(super) own: Option<OwnFiles>,
    /// The result of each load so far. The kickstart is parsed more than once, and a pipe or a server may not give the
    /// same bytes twice.
    loaded: HashMap<String, Result<Vec<u8>, LoadError>>,
}

impl Files {
    pub(super) fn new(top: Location) -> Self {
        Self { top, own: None, loaded: HashMap::new() }
    }

    /// Parses the kickstart. A missing include counts as empty if `comes_later` says that `%pre` may still write it.
    pub(super) fn parse(
        &mut self,
        runner: Option<&ScriptRunner>,
        comes_later: impl Fn(&Path) -> bool,
    ) -> Parsed {
        let top = self.top.clone();
        ksbake_kickstarts::parse(&top, &mut |location: &Location| {
            let included = match location {
                Location::Path(path) if *location != top => path,
                _ => return self.load(location),
            };
            let written = || runner.filter(|_| included.is_absolute())?.file(included);
            if let Some(file) =
                self.own.as_ref().and_then(|own| own.file(included)).or_else(written)
            {
                return read(&file);
            }
            // A server must not be able to put this host's files into an image.
            let is_remote = matches!(top, Location::Url(_));
            let loaded = if is_remote { Err(LoadError::NotFound) } else { self.load(location) };
            match loaded {
                Err(LoadError::NotFound) if comes_later(included) => Err(LoadError::NotYet),
                Err(_) if is_remote => Err(LoadError::Failed(
                    "%pre has not written it, and a kickstart from a URL cannot include files of this host".into(),
                )),
                found => found,
            }
        })
    }

    fn load(&mut self, location: &Location) -> Result<Vec<u8>, LoadError> {
        let key = match location {
            Location::Url(url) => url.to_string(),
            other => other.to_string(),
        };
        let fetch = || match location {
            Location::Path(path) => read(path),
            Location::Url(url) => download(url),
            Location::Shipped(_) => Err(LoadError::NotFound),
        };
        self.loaded.entry(key).or_insert_with(fetch).clone()
    }
}

/// Reads a file, but stops one byte past the parser's size limit, which is enough to see that it is too large.
pub(super) fn read(path: &Path) -> Result<Vec<u8>, LoadError> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
    {
        Ok(_) => Ok(bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(LoadError::NotFound),
        Err(error) => Err(LoadError::Failed(error.to_string())),
    }
}

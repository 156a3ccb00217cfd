//! Defines how the parser asks its caller for files, as it does no I/O of its own.

use std::fmt;
use std::path::PathBuf;

use url::Url;

use crate::text::mask;

/// The location of a kickstart or an include. `Display` masks a URL's credentials.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    /// A file. A relative path is relative to the working directory.
    Path(PathBuf),
    /// An `http`, `https` or `ftp` URL.
    Url(Url),
    /// A file of the [`shipped`](crate::shipped) set. The parser reads these without the loader.
    Shipped(String),
}

impl Location {
    /// Reads a command-line argument as a URL if it looks like one, and otherwise as a path.
    /// See [`shipped::find`](crate::shipped::find) for the names of shipped kickstarts.
    pub fn from_argument(argument: impl Into<PathBuf>) -> Self {
        let path = argument.into();
        let url = path.to_str().filter(|text| text.contains("://")).map(Url::parse);
        match url {
            Some(Ok(url)) if matches!(url.scheme(), "http" | "https" | "ftp") => Self::Url(url),
            Some(Ok(url)) if url.scheme() == "file" => {
                Self::Path(url.to_file_path().unwrap_or(path))
            }
            _ => Self::Path(path),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Url(url) => f.write_str(&mask::credentials(url.as_str())),
            Self::Shipped(path) => write!(f, "shipped:{path}"),
        }
    }
}

/// The reason why a loader cannot supply a file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file does not exist. The parser tries the next location, and reports an error after the
    /// last one.
    #[error("no such file")]
    NotFound,
    /// The file does not exist yet, as `%pre` has not run. The parser tries the next location.
    /// After the last one, the include counts as empty and is listed in
    /// [`Parsed::pending`](crate::Parsed::pending).
    #[error("not written yet")]
    NotYet,
    /// The file exists but cannot be read, for the given reason.
    #[error("{0}")]
    Failed(String),
    /// The kickstart may not name this file.
    #[error("{cause}")]
    Refused {
        /// Why it may not.
        cause: String,
        /// What the user can do instead.
        remedy: String,
    },
}

/// How a kickstart has named an include.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Include {
    /// Whether a server has chosen the name. See [`Sources::is_remote`](crate::Sources::is_remote).
    pub is_remote: bool,
    /// Whether the name is an absolute path, as opposed to one beside the including file.
    pub is_absolute: bool,
}

/// Reads files and URLs for the parser. Closures of the same shape are loaders too.
pub trait Loader {
    /// Returns the bytes at `location`, in any encoding. There is no need to read more than one
    /// byte past [`MAX_BYTES`](crate::limits::MAX_BYTES).
    fn load(&mut self, location: &Location) -> Result<Vec<u8>, LoadError>;

    /// Like [`Self::load`], for an included file. A loader can refuse here what the kickstart may
    /// not name.
    fn load_include(&mut self, location: &Location, _: Include) -> Result<Vec<u8>, LoadError> {
        self.load(location)
    }

    /// Whether a server has chosen what `location` holds.
    fn is_remote(&self, location: &Location) -> bool {
        matches!(location, Location::Url(_))
    }
}

impl<F: FnMut(&Location) -> Result<Vec<u8>, LoadError>> Loader for F {
    fn load(&mut self, location: &Location) -> Result<Vec<u8>, LoadError> {
        self(location)
    }
}

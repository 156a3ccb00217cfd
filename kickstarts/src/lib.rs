//! Kickstart parser with source spans, and the kickstarts that ksbake ships.
//!
//! [`parse`] turns a kickstart and its includes into a typed [`Kickstart`] and reports every problem
//! in one run. It does no I/O of its own: a [`Loader`] supplies the bytes. The syntax is
//! pykickstart's, from RHEL 7 to current Fedora.
//!
//! ```
//! let parsed = ksbake_kickstarts::parse_str("server.ks", "timezone Europe/Oslo --utc\n");
//! assert!(!parsed.has_errors());
//! ```

mod apply;
mod args;
mod diagnostic;
pub mod limits;
mod loader;
pub mod model;
mod parser;
mod secret;
pub mod shipped;
mod source;
mod summary;
mod table;
mod text;

pub use diagnostic::{Diagnostic, Severity};
pub use loader::{Include, LoadError, Loader, Location};
pub use model::Kickstart;
pub use parser::{Parsed, parse, parse_str};
pub use secret::Secret;
pub use source::{Sources, Span, Spanned};
pub use summary::Summary;
pub use text::closest;
pub use text::decode::decode;

//! Assembles and inspects unified kernel images.
//!
//! [`UkiBuilder`] lays out a stub, a kernel and their companions as an [`Image`], which is written as a stream.
//! [`inspect`] describes a finished file, [`Pcr`] predicts its measurement, and [`pe`] reads any EFI program.

mod assemble;
mod content;
mod error;
mod inspect;
mod kernel;
mod measure;
pub mod pe;
mod profiles;
pub mod sbat;
pub mod systemd;

pub use assemble::{Uki, UkiBuilder, Warning};
pub use content::Content;
pub use error::Error;
pub use inspect::{Inspection, SectionSummary, inspect};
pub use kernel::release as kernel_release;
pub use measure::{Bank, Pcr, PcrSigner};
pub use pe::append::Image;

//! Assembles and inspects unified kernel images.
//!
//! [`UkiBuilder`] lays out a stub, a kernel and their companions as an [`Image`], which is written as a stream.
//! [`inspect`] describes a finished file, [`Pcr`] predicts its measurement, and [`pe`] reads any EFI program.
//!
//! # Example
//!
//! This builds a UKI from systemd's stub, and reads its command line back.
//!
//! ```
//! use ksbake_uki::UkiBuilder;
//! use ksbake_uki::pe::Pe;
//!
//! # const STUB: &str = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub";
//! # if !ksbake_test_kit::have(&[STUB]) { return Ok(()); }
//! # let (kernel, initrd) = (b"a kernel".to_vec(), b"an initrd".to_vec());
//! let stub = std::fs::read("/usr/lib/systemd/boot/efi/linuxx64.efi.stub")?;
//! let uki = UkiBuilder::new(&stub, &kernel)
//!     .initrd(initrd)
//!     .cmdline("root=LABEL=root ro")
//!     .os_release("ID=example\n")
//!     .build()?;
//! for warning in &uki.warnings {
//!     eprintln!("warning: {warning}");
//! }
//!
//! let mut file = Vec::new();
//! uki.image.write_to(&mut file)?;
//!
//! let pe = Pe::parse(&file)?;
//! let cmdline = pe.section(".cmdline").ok_or("the UKI has no command line")?;
//! assert_eq!(cmdline.data(), b"root=LABEL=root ro");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assemble;
mod checks;
mod content;
mod error;
mod inspect;
mod kernel;
mod machine;
mod measure;
pub mod pe;
mod policy;
mod profiles;
pub mod sbat;
pub mod systemd;

pub use assemble::{Uki, UkiBuilder};
pub use checks::Warning;
pub use content::Content;
pub use error::Error;
pub use inspect::{Inspection, SectionSummary, inspect};
pub use kernel::release as kernel_release;
pub use measure::{Bank, Pcr, PcrSigner};
pub use pe::append::Image;
pub use policy::replace_pcr_policy;

//! Secure Boot keys, Authenticode signatures and firmware variable stores.
//!
//! A [`Signer`], such as a [`KeyPair`], signs EFI programs through [`authenticode`]. [`mok::enroll`] puts its
//! [`Certificate`] into a [`VariableStore`], so that shim starts them. A [`PcrPolicy`] signs a UKI's measurements.
//!
//! # Example
//!
//! This signs systemd-boot with a new key, and checks the signature against the key's certificate.
//!
//! ```
//! use ksbake_signing::{KeyPair, Signer, authenticode};
//!
//! # const LOADER: &str = "/usr/lib/systemd/boot/efi/systemd-bootx64.efi";
//! # if !ksbake_test_kit::have(&[LOADER]) { return Ok(()); }
//! let program = std::fs::read("/usr/lib/systemd/boot/efi/systemd-bootx64.efi")?;
//! let key = KeyPair::generate("Example build key")?;
//!
//! let mut signed = Vec::new();
//! authenticode::sign(&program, &key, &mut signed)?;
//!
//! let signatures = authenticode::signatures(&signed)?;
//! assert!(signatures.iter().any(|signature| signature.is_trusted_by(key.certificate())));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod asn1;
pub mod authenticode;
mod certificate;
mod error;
mod key;
mod module;
mod pcr_policy;
mod private_key;
mod token;
mod variables;

pub use certificate::Certificate;
pub use error::Error;
pub use key::{KeyPair, Signer};
pub use module::{Module, ModuleKey};
pub use pcr_policy::PcrPolicy;
pub use private_key::PrivateKey;
pub use variables::store::VariableStore;
pub use variables::variable::Variable;
pub use variables::{Guid, mok, signature_list};

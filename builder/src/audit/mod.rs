//! The audit: predicts what firmware and shim will do with a disk image, without mounting or booting it.
//!
//! `links` has the model's types. `program`, `sbat`, `trust` and `devices` judge single things, and `chain` and
//! `predict` follow a boot with them. The other modules use the result.

mod chain;
pub(crate) mod devices;
mod exposures;
#[cfg(feature = "fuzzing")]
mod fuzzing;
pub(crate) mod links;
mod predict;
mod program;
mod report;
mod sbat;
mod signed;
mod strict;
pub(crate) mod trial;
mod trust;

pub(crate) use self::chain::entries;
pub(crate) use self::exposures::Property;
#[cfg(feature = "fuzzing")]
pub use self::fuzzing::fuzz_boot;
pub(crate) use self::links::Prediction;
pub(crate) use self::predict::predict;
pub(crate) use self::report::Report;
pub(crate) use self::signed::SignedPrograms;
pub(crate) use self::strict::{require_intact, restrict_to_image};
pub(crate) use self::trust::trusted_signers;

//! Helpers that the unit tests and the tests of the binary share. Every function panics where a
//! test should fail.
#![allow(clippy::unwrap_used, missing_docs)]

pub mod chroot;
pub mod efi;
pub mod http;
pub mod rpm;
mod run;

pub use run::{Run, can_run, have, is_root, shell, skipped, tool};

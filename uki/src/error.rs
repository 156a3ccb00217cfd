//! The errors of reading a PE file and of assembling a UKI.

use crate::machine::Machine;

/// The reason why a file cannot be read or a UKI cannot be assembled. Every variant is a fault of the input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes do not start as a PE file does.
    #[error("not an EFI program: it has no PE header")]
    NotPe,
    /// The headers contradict each other or the file's length.
    #[error("damaged or truncated PE file: {0}")]
    Damaged(String),
    /// The stub cannot carry the sections.
    #[error("the stub cannot be used: {0}")]
    Stub(String),
    /// The kernel cannot be embedded.
    #[error("the kernel cannot be used: {0}")]
    Kernel(String),
    /// The stub cannot start this kernel.
    #[error("the stub is for {stub} but the kernel is for {kernel}; use a stub for {kernel}")]
    #[non_exhaustive]
    WrongMachine {
        /// The stub's architecture.
        stub: Machine,
        /// The kernel's architecture.
        kernel: Machine,
    },
    /// shim would refuse an SBAT row.
    #[error(
        "line {line} of {origin} {fault}; a row is component,generation,vendor,package,version,URL"
    )]
    #[non_exhaustive]
    Sbat {
        /// The part of the UKI that the SBAT data comes from.
        origin: &'static str,
        /// The row's line number, counted from 1.
        line: usize,
        /// What is wrong with the row.
        fault: &'static str,
    },
    /// A file cannot be joined as a profile.
    #[error("profile {index} cannot be joined: {fault}")]
    #[non_exhaustive]
    Profile {
        /// The number that the profile would get.
        index: usize,
        /// What is wrong with the file.
        fault: String,
    },
    /// A section cannot be added.
    #[error("the section {name:?} cannot be added: {fault}")]
    #[non_exhaustive]
    Section {
        /// The section's name.
        name: String,
        /// What is wrong with it.
        fault: &'static str,
    },
    /// The UKI has no profile of this number.
    #[error("there is no profile {0}; they count from 0")]
    NoProfile(usize),
    /// PCR 11 cannot be predicted or signed.
    #[error("cannot predict or sign PCR 11: {0}")]
    Measurement(String),
    /// A size or offset does not fit into the 32 bits that PE gives it.
    #[error("the result would exceed 4 GiB, the limit of a PE file")]
    TooLarge,
}

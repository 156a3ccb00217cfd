//! ksbake turns a Server kickstart into a KVM image that boots under Secure Boot.
//!
//! This library exists for the `ksbake` command, and has no interface for other programs. Its modules are layers,
//! listed here from the bottom up, and each uses only those below it.

// Layer 0: values that everything shares.
mod error;
mod guest_path;
mod size;

// Layer 1: file formats, and the build host.
mod formats;
mod host;

// Layer 2: what differs between distributions, releases and architectures.
mod platform;

// Layer 3: the decisions about an image.
mod plan;

// Layer 4: what a build works with besides its plan.
mod firmware;
mod guest;
mod keys;

// Layer 5: a finished image with the files beside it.
mod image;

// Layer 6: making an image, booting one, and predicting its boot.
mod audit;
mod stages;
mod vm;

// Layer 7: the jobs that a user asks for.
mod adopt;
mod doctor;
mod enroll;
#[cfg(feature = "libvirt")]
mod libvirt;
mod pipeline;
mod tamper;

// Layer 8: the command line.
mod cli;

#[doc(hidden)]
pub use cli::main;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use {audit::fuzz_boot, formats::fuzz_disk, formats::fuzz_ini};

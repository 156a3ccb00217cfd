//! Tests of the library's interface, on programs that binutils links.
#![allow(clippy::unwrap_used)]

mod assemble;
mod fixture;
mod kernel;
mod measure;
mod pe;
mod policy;
mod sbat;

//! Tests of the library's interface, on the host's systemd-boot and OVMF files and on what OpenSSL and sbsigntools make.
#![allow(clippy::unwrap_used)]

mod authenticode;
mod certificates;
mod fixture;
mod pcr_policy;
mod signature_lists;
mod store;

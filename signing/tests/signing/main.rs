//! Tests of the library's interface, on files from systemd, OVMF, OpenSSL and sbsigntools.
#![allow(clippy::unwrap_used)]

mod authenticode;
mod certificates;
mod fixture;
mod json_store;
mod modules;
mod pcr_policy;
mod signature_lists;
mod store;

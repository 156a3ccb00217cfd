//! Boot entries, shim's load options and CSV files, and systemd-boot's configuration and entries.
#![no_main]

mod machine;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    machine::audit(bytes);
});

//! qcow2 files, partition tables and FAT volumes.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| ksbake::fuzz_disk(bytes));

//! Tests the commands for UKIs, keys and signatures.

mod damage;
mod enroll;
mod keys;
mod measure;
mod saved;
mod signatures;
mod uki;
mod ukify;

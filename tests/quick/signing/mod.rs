//! Tests the commands for UKIs, keys and signatures.

mod damage;
mod enroll;
mod keys;
mod measure;
mod signatures;
mod uki;
mod ukify;

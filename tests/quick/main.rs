//! Tests of the binary that build no image.
#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod arch;
mod audit;
mod check;
mod fixture;
mod guest;
mod layers;
mod manual;
mod pykickstart;
mod run;
mod runner;
mod signing;

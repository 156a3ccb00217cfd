//! The stages of a build, in the order in which they run: `rootfs`, `boot` and `disk`. A stage uses the results
//! of the stages before it, and nothing of those after it.

pub(crate) mod boot;
pub(crate) mod disk;
pub(crate) mod rootfs;

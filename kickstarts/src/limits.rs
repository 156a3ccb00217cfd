//! Limits on the input of one parse. Time and memory grow linearly up to these limits.

/// The most bytes in a kickstart and all its includes together. A loader need read only one byte
/// more.
pub const MAX_BYTES: usize = 8 << 20;
/// The most bytes in one command or section header. Lines of scripts may be longer.
pub const MAX_COMMAND_BYTES: usize = 64 << 10;
/// The most levels of `%include` below the top file.
pub const MAX_INCLUDE_DEPTH: usize = 16;
/// The most `%include` and `%ksappend` lines that are followed, counting repeats.
pub const MAX_INCLUDES: usize = 256;
/// The most errors that are reported, and also the most warnings. One last diagnostic says that
/// there were more.
pub const MAX_DIAGNOSTICS: usize = 100;

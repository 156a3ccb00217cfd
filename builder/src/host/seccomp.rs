//! Builds seccomp filters, as BPF programs in the form that the kernel and bubblewrap's `--seccomp` option read.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long};

/// `AUDIT_ARCH_X86_64` or `AUDIT_ARCH_AARCH64`. Programs for any other architecture have different system call numbers.
pub(super) const ARCHITECTURE: u32 =
    if cfg!(target_arch = "aarch64") { 0xc000_00b7 } else { 0xc000_003e };
/// The offsets of two fields in `struct seccomp_data`.
const NUMBER_FIELD: u32 = 0;
const ARCHITECTURE_FIELD: u32 = 4;

/// Returns a filter that makes `fsync` and similar calls succeed at once, without flushing anything. What sandboxed
/// programs write is either temporary or checked against its digest before reuse, so waiting for the disk gains
/// nothing.
pub(super) fn no_sync() -> Vec<u8> {
    let calls = [
        libc::SYS_fdatasync,
        libc::SYS_fsync,
        libc::SYS_sync,
        libc::SYS_sync_file_range,
        libc::SYS_syncfs,
    ];
    // Returning the error number 0 skips the call and reports success.
    filter(calls, libc::SECCOMP_RET_ERRNO, libc::SECCOMP_RET_ALLOW)
}

/// Returns a filter that answers `calls` with `action`, and every call of another architecture with `foreign_action`.
pub(super) fn filter(
    calls: impl IntoIterator<Item = c_long>,
    action: u32,
    foreign_action: u32,
) -> Vec<u8> {
    let load = |field| instruction(BPF_LD | BPF_W | BPF_ABS, [0, 0], field);
    let skip =
        |if_equal_or_not, value| instruction(BPF_JMP | BPF_JEQ | BPF_K, if_equal_or_not, value);
    let verdict = |action| instruction(BPF_RET | BPF_K, [0, 0], action);
    let mut program = vec![
        load(ARCHITECTURE_FIELD),
        skip([1, 0], ARCHITECTURE),
        verdict(foreign_action),
        load(NUMBER_FIELD),
    ];
    for call in calls {
        program.extend([skip([0, 1], call as u32), verdict(action)]);
    }
    program.push(verdict(libc::SECCOMP_RET_ALLOW));
    program.concat()
}

/// Encodes one BPF instruction as a `struct sock_filter`.
fn instruction(code: u32, jumps: [u8; 2], value: u32) -> Vec<u8> {
    [&(code as u16).to_ne_bytes()[..], &jumps, &value.to_ne_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::{have, is_root};

    use crate::host::{Cmd, Sandbox};

    #[test]
    fn a_flush_that_the_kernel_would_refuse_succeeds_in_the_sandbox() {
        if have(&["bwrap"]) && is_root() {
            let flush = |sync: Cmd| sync.arg("/dev/null").run().is_ok();
            assert!(!flush(Cmd::new("sync")));
            assert!(flush(Sandbox::with_programs_of("/").command("sync")));
        }
    }
}

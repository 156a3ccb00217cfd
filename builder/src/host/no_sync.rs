//! A seccomp filter that makes `fsync` and similar calls succeed at once, without flushing anything. What sandboxed
//! programs write is either temporary or checked against its digest before reuse, so waiting for the disk gains
//! nothing.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};

const CALLS: [libc::c_long; 5] = [
    libc::SYS_fdatasync,
    libc::SYS_fsync,
    libc::SYS_sync,
    libc::SYS_sync_file_range,
    libc::SYS_syncfs,
];
/// `AUDIT_ARCH_X86_64` or `AUDIT_ARCH_AARCH64`. Programs for any other architecture have different system call numbers,
/// so the filter lets all their calls through.
const ARCHITECTURE: u32 = if cfg!(target_arch = "aarch64") { 0xc000_00b7 } else { 0xc000_003e };
/// The offsets of two fields in `struct seccomp_data`.
const NUMBER_FIELD: u32 = 0;
const ARCHITECTURE_FIELD: u32 = 4;

/// Returns the filter as a BPF program, in the form that bubblewrap's `--seccomp` option reads.
pub(super) fn filter() -> Vec<u8> {
    let load = |field| instruction(BPF_LD | BPF_W | BPF_ABS, [0, 0], field);
    let skip =
        |if_equal_or_not, value| instruction(BPF_JMP | BPF_JEQ | BPF_K, if_equal_or_not, value);
    let verdict = |action| instruction(BPF_RET | BPF_K, [0, 0], action);
    let allow = verdict(libc::SECCOMP_RET_ALLOW);
    let mut program = vec![
        load(ARCHITECTURE_FIELD),
        skip([1, 0], ARCHITECTURE),
        allow.clone(),
        load(NUMBER_FIELD),
    ];
    for call in CALLS {
        // Returning the error number 0 skips the call and reports success.
        program.extend([skip([0, 1], call as u32), verdict(libc::SECCOMP_RET_ERRNO)]);
    }
    [program.concat(), allow].concat()
}

/// Encodes one BPF instruction as a `struct sock_filter`.
fn instruction(code: u32, jumps: [u8; 2], value: u32) -> Vec<u8> {
    [&(code as u16).to_ne_bytes()[..], &jumps, &value.to_ne_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use ksbake_test_kit::{have, is_root};

    use crate::host::{Cmd, Sandbox};

    #[test]
    fn a_flush_that_the_kernel_would_refuse_succeeds_in_the_sandbox() {
        if have(&["bwrap"]) && is_root() {
            let flush = |sync: Cmd| sync.arg("/dev/null").run().is_ok();
            assert!(!flush(Cmd::new("sync")));
            assert!(flush(Sandbox::with_programs_of(Path::new("/")).command("sync")));
        }
    }
}

//! Collects the names in the paths that a thread and its child processes look up. Unlike inotify, that also tells of
//! the files which they do not find. The kernel holds each such call until we have seen it (seccomp_unotify(2)).

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};

use libc::c_long;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::host::seccomp;

const ROUND: Duration = Duration::from_millis(10);
/// `SECCOMP_IOCTL_NOTIF_RECV`, `_SEND` and `_SET_FLAGS`, from linux/seccomp.h.
const RECEIVE: u32 = 0xc050_2100;
const SEND: u32 = 0xc018_2101;
const SET_FLAGS: u32 = 0x4008_2104;
/// With this flag, which Linux 6.6 has added, a call and its answer stay on one processor.
const SYNCHRONOUS_WAKE_UP: usize = 1;

/// The calls whose result tells whether a path exists, each with the positions of its paths among its arguments.
const CALLS: &[(c_long, &[usize])] = &[
    (libc::SYS_chdir, &[0]),
    (libc::SYS_chroot, &[0]),
    (libc::SYS_execve, &[0]),
    (libc::SYS_execveat, &[1]),
    (libc::SYS_faccessat, &[1]),
    (libc::SYS_faccessat2, &[1]),
    (libc::SYS_getxattr, &[0]),
    (libc::SYS_lgetxattr, &[0]),
    (libc::SYS_linkat, &[1, 3]),
    (libc::SYS_listxattr, &[0]),
    (libc::SYS_llistxattr, &[0]),
    (libc::SYS_mkdirat, &[1]),
    (libc::SYS_newfstatat, &[1]),
    (libc::SYS_openat, &[1]),
    (libc::SYS_openat2, &[1]),
    (libc::SYS_readlinkat, &[1]),
    (libc::SYS_renameat2, &[1, 3]),
    (libc::SYS_statfs, &[0]),
    (libc::SYS_statx, &[1]),
    (libc::SYS_symlinkat, &[2]),
    (libc::SYS_unlinkat, &[1]),
];
#[cfg(target_arch = "x86_64")]
const OLDER_CALLS: &[(c_long, &[usize])] = &[
    (libc::SYS_access, &[0]),
    (libc::SYS_link, &[0, 1]),
    (libc::SYS_lstat, &[0]),
    (libc::SYS_mkdir, &[0]),
    (libc::SYS_open, &[0]),
    (libc::SYS_readlink, &[0]),
    (libc::SYS_rename, &[0, 1]),
    (libc::SYS_renameat, &[1, 3]),
    (libc::SYS_rmdir, &[0]),
    (libc::SYS_stat, &[0]),
    (libc::SYS_symlink, &[1]),
    (libc::SYS_unlink, &[0]),
];
#[cfg(not(target_arch = "x86_64"))]
const OLDER_CALLS: &[(c_long, &[usize])] = &[];

pub(super) struct Lookups {
    listener: Option<OwnedFd>,
    /// This is `None` if the kernel refuses the filter, or a path could not be read.
    pub(super) names: Option<BTreeSet<OsString>>,
}

impl Lookups {
    /// Installs the filter. From then on, another thread must keep calling [`Self::follow_a_while`].
    pub(super) fn of_this_thread() -> Self {
        let (calls, notify) = (CALLS.iter().chain(OLDER_CALLS), libc::SECCOMP_RET_USER_NOTIF);
        let code = seccomp::filter(calls.map(|(number, _)| *number), notify, notify);
        let length = code.len() / size_of::<libc::sock_filter>();
        let program = libc::sock_fprog { len: length as u16, filter: code.as_ptr() as *mut _ };
        // Linux has known the second flag since 5.7. An older one thus refuses, as it might not let a call go on.
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_TSYNC_ESRCH;
        // SAFETY: the kernel only reads `program` and `code`, and a result that is no error is a new descriptor.
        let listener = unsafe {
            let result =
                libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program);
            (result >= 0).then(|| {
                libc::ioctl(result as _, SET_FLAGS as _, SYNCHRONOUS_WAKE_UP);
                OwnedFd::from_raw_fd(result as _)
            })
        };
        Self { names: listener.is_some().then(BTreeSet::new), listener }
    }

    /// Notes the calls of the next few milliseconds, and lets each go on.
    pub(super) fn follow_a_while(&mut self) {
        let Some(listener) = &self.listener else { return std::thread::sleep(ROUND) };
        let (started, limit) = (Instant::now(), Timespec::try_from(ROUND).unwrap_or_default());
        while started.elapsed() < ROUND {
            let mut waiting = [PollFd::new(listener, PollFlags::IN)];
            if poll(&mut waiting, Some(&limit)).is_err()
                || !waiting[0].revents().contains(PollFlags::IN)
            {
                return;
            }
            // SAFETY: all zeros are a valid `seccomp_notif`, and the request writes one. It fails if the caller has
            // been interrupted.
            let Some(call) = (unsafe {
                let mut call: libc::seccomp_notif = std::mem::zeroed();
                (libc::ioctl(listener.as_raw_fd(), RECEIVE as _, &mut call) == 0).then_some(call)
            }) else {
                continue;
            };
            self.names =
                self.names.take().and_then(|mut names| note(&call, &mut names).map(|()| names));
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let answer = libc::seccomp_notif_resp { id: call.id, val: 0, error: 0, flags };
            // SAFETY: the request reads one `seccomp_notif_resp`.
            unsafe { libc::ioctl(listener.as_raw_fd(), SEND as _, &answer) };
        }
    }
}

/// Adds the names in the paths of `call`. Returns `None` if they cannot be told.
fn note(call: &libc::seccomp_notif, names: &mut BTreeSet<OsString>) -> Option<()> {
    let is_this = |(number, _): &&(c_long, _)| {
        *number == c_long::from(call.data.nr) && call.data.arch == seccomp::ARCHITECTURE
    };
    for &position in CALLS.iter().chain(OLDER_CALLS).find(is_this)?.1 {
        let mut bytes = [0u8; libc::PATH_MAX as usize];
        let ours = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
        let theirs = libc::iovec { iov_base: call.data.args[position] as _, iov_len: bytes.len() };
        // SAFETY: the call writes at most the length of `bytes` into it. It stops at the first page that is not mapped.
        if unsafe { libc::process_vm_readv(call.pid as _, &ours, 1, &theirs, 1, 0) } < 0 {
            // A call without a path looks nothing up, and neither does a process that has been killed.
            let cause = io::Error::last_os_error().raw_os_error()?;
            [libc::EFAULT, libc::ESRCH].contains(&cause).then_some(())?;
        }
        let path = bytes.split(|&byte| byte == 0).next()?;
        names.extend(
            path.split(|&byte| byte == b'/').map(|name| OsStr::from_bytes(name).to_owned()),
        );
    }
    Some(())
}

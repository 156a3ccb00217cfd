//! Lets sandboxes run the programs of another architecture, under qemu-user.
//!
//! The kernel starts the emulator through a binfmt handler. If the host has none, we register one in a user namespace
//! of our own, which only sandboxes enter. The build itself stays outside, as it could not mount a loop device or write
//! an SELinux label in there. The host's handlers are never changed.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use rustix::fs::{Mode, OFlags};
use rustix::mount::MountFlags;
use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

use super::{Cmd, Process, find_program};

/// The facts about an architecture that emulating it takes.
pub(crate) struct Processor {
    /// The value of `e_machine` in its programs.
    pub(crate) elf_machine: u16,
    /// Machine code that ends its process with the status 0.
    pub(crate) exit_code: &'static [u8],
    /// The names of qemu-user's program. It must be linked statically, which the second is on some hosts.
    pub(crate) emulators: [&'static str; 2],
    /// The processor model that qemu-user imitates.
    pub(crate) model: &'static str,
}

#[derive(Clone)]
pub(crate) struct Emulator {
    model: &'static str,
    /// The namespaces of our own handler, unless the host has one.
    own: Option<Arc<Namespaces>>,
}

struct Namespaces {
    user: File,
    /// The handler lasts as long as this mount namespace, which has binfmt_misc mounted.
    _mounts: File,
}

impl Emulator {
    /// Finds or registers a handler that works. `run` must run the program that it is given, in an empty sandbox. The
    /// list of handlers would prove less: a container may hide it, and a handler without the flag F works only where
    /// its emulator is in view.
    pub(super) fn start(
        processor: &Processor,
        run: fn(&Self, Vec<u8>) -> Result<()>,
    ) -> Result<Self> {
        let of_host = Self { model: processor.model, own: None };
        if run(&of_host, processor.trial_program()).is_ok() {
            return Ok(of_host);
        }
        let name = processor.emulators[0];
        let program = processor.find_emulator().with_context(|| format!("{name} is missing"))?;
        let namespaces = Namespaces::with_handler(processor.handler(&program)?).context(
            "this host has no binfmt handler with the flag F, and cannot give a namespace one of its own, \
             which takes Linux 6.7 with binfmt_misc; register the host's with `sudo systemctl restart systemd-binfmt`",
        )?;
        let own = Self { own: Some(namespaces.into()), ..of_host };
        run(&own, processor.trial_program()).with_context(|| {
            format!(
                "{} fails in the sandbox; install {name}, which needs no libraries",
                program.display()
            )
        })?;
        Ok(own)
    }

    /// Makes `bwrap` start where the handler applies.
    pub(super) fn apply_to(&self, bwrap: Cmd) -> Cmd {
        let bwrap = bwrap.env("QEMU_CPU", self.model);
        let Some(namespaces) = self.own.clone() else { return bwrap };
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { bwrap.before_start(move || enter(&namespaces.user)) }
    }
}

impl Processor {
    pub(crate) fn find_emulator(&self) -> Option<PathBuf> {
        self.emulators.into_iter().find_map(find_program)
    }

    /// The start of an ELF header, up to `e_machine`, for an executable of 64 bits in little-endian order.
    fn elf_start(&self) -> Vec<u8> {
        [&b"\x7fELF\x02\x01\x01"[..], &[0; 9], &[2, 0], &self.elf_machine.to_le_bytes()].concat()
    }

    /// Returns the line that registers `emulator` (the kernel's admin-guide/binfmt-misc.rst). The flag F opens the
    /// emulator at once, so that a sandbox need not have it, and P keeps a program's own `argv[0]`.
    fn handler(&self, emulator: &Path) -> Result<String> {
        // The mask admits any OS ABI, and position-independent executables, whose `e_type` is 3.
        let mask = [&[0xff; 7][..], &[0], &[0xff; 8], &[0xfe], &[0xff; 3]].concat();
        let escape = |bytes: &[u8]| -> String {
            bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect()
        };
        let path = fs::canonicalize(emulator)?.display().to_string();
        ensure!(!path.contains(':'), "the path {path} holds a colon");
        Ok(format!(":ksbake:M::{}:{}:{path}:FP", escape(&self.elf_start()), escape(&mask)))
    }

    /// Returns an ELF executable that only exits. Its one segment maps the whole file.
    fn trial_program(&self) -> Vec<u8> {
        const ADDRESS: u64 = 0x40_0000;
        const HEADER: u16 = 64;
        const SEGMENT_HEADER: u16 = 56;
        let code_offset = u64::from(HEADER + SEGMENT_HEADER);
        let size = code_offset + self.exit_code.len() as u64;
        let mut file = self.elf_start();
        // e_version; e_entry, e_phoff and e_shoff; e_flags; e_ehsize to e_shstrndx.
        file.extend(1u32.to_le_bytes());
        file.extend([ADDRESS + code_offset, HEADER.into(), 0].map(u64::to_le_bytes).concat());
        file.extend(0u32.to_le_bytes());
        file.extend([HEADER, SEGMENT_HEADER, 1, 0, 0, 0].map(u16::to_le_bytes).concat());
        // PT_LOAD, readable and executable; p_offset to p_align.
        file.extend([1, 5].map(u32::to_le_bytes).concat());
        file.extend([0, ADDRESS, ADDRESS, size, size, 1 << 16].map(u64::to_le_bytes).concat());
        [&file, self.exit_code].concat()
    }
}

impl Namespaces {
    /// Makes a user namespace in which every id is the same as ours, and registers `handler` in it. Only a process with
    /// one thread can make or enter one, so children do both.
    fn with_handler(handler: String) -> Result<Self> {
        let file_of = |child: &Process, name| format!("/proc/{}/{name}", child.child.id());
        // SAFETY: the closure makes one system call, which leaves the table of file descriptors alone.
        let first = unsafe { waiting_child(|| Ok(unshare_unsafe(UnshareFlags::NEWUSER)?)) }?;
        for map in ["uid_map", "gid_map"] {
            let ours = fs::read_to_string(format!("/proc/self/{map}"))?;
            fs::write(file_of(&first, map), identity_map(&ours))?;
        }
        let user = File::open(file_of(&first, "ns/user"))?;

        let entered = user.try_clone()?;
        let register = move || {
            enter(&entered)?;
            // SAFETY: the table of file descriptors stays as it is.
            unsafe { unshare_unsafe(UnshareFlags::NEWNS) }?;
            // The new mount namespace belongs to another user namespace, so no mount in it can spread to ours.
            rustix::mount::mount(c"none", c"/proc", c"binfmt_misc", MountFlags::empty(), None)?;
            let file = rustix::fs::open(c"/proc/register", OFlags::WRONLY, Mode::empty())?;
            Ok(rustix::io::write(file, handler.as_bytes()).map(drop)?)
        };
        // SAFETY: the closure makes only system calls, and neither allocates nor locks.
        let second = unsafe { waiting_child(register) }?;
        Ok(Self { _mounts: File::open(file_of(&second, "ns/mnt"))?, user })
    }
}

/// Starts a child that runs `prepare`, and then waits until it is dropped.
///
/// # Safety
/// As for [`Cmd::before_start`].
unsafe fn waiting_child(
    prepare: impl FnMut() -> std::io::Result<()> + Send + Sync + 'static,
) -> Result<Process> {
    // SAFETY: the caller vouches for `prepare`.
    unsafe { Cmd::new("sleep").arg("infinity").before_start(prepare) }.spawn(Path::new("/dev/null"))
}

fn enter(user_namespace: &File) -> std::io::Result<()> {
    Ok(move_into_link_name_space(user_namespace.as_fd(), Some(LinkNameSpaceType::User))?)
}

/// Returns the id map for a child namespace that has all the ids of the map `ours`, unchanged.
fn identity_map(ours: &str) -> String {
    let range = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [first, _, count] => Some(format!("{first} {first} {count}\n")),
        _ => None,
    };
    ours.lines().filter_map(range).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_namespace_gets_every_id_that_we_have() {
        let cases = [
            ("         0          0 4294967295\n", "0 0 4294967295\n"),
            (
                "         0       1000          1\n         1     100000      65536\n",
                "0 0 1\n1 1 65536\n",
            ),
        ];
        for (ours, expected) in cases {
            assert_eq!(identity_map(ours), expected);
        }
    }
}

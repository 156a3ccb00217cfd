//! Confines a program with bubblewrap. The program sees none of the host's disks or processes, can write only the host
//! files that are bound in, and by default has no network.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::Result;

use super::{Cmd, Emulator, Epoch, Processor};

/// The capabilities that root needs to install files and to try a server's configuration. Mounting, making device
/// nodes, raw I/O and opening files by handle are left out, because each of them gives access to a host disk.
const CAPABILITIES: [&str; 11] = [
    "CAP_AUDIT_WRITE",
    "CAP_CHOWN",
    "CAP_DAC_OVERRIDE",
    "CAP_FOWNER",
    "CAP_FSETID",
    "CAP_KILL",
    "CAP_NET_BIND_SERVICE",
    "CAP_SETFCAP",
    "CAP_SETGID",
    "CAP_SETUID",
    "CAP_SYS_CHROOT",
];

/// The parts of a system that its programs need. Home folders, `/var` and the rest of `/etc` are left out because they
/// hold the host's secrets and settings, and `/run` because it holds the host's sockets.
const SYSTEM_FOLDERS: [&str; 5] = ["usr", "bin", "sbin", "lib", "lib64"];
const SYSTEM_SETTINGS: [&str; 13] = [
    "etc/alternatives",
    "etc/crypto-policies",
    "etc/dpkg/origins",
    "etc/group",
    "etc/ld.so.cache",
    "etc/mke2fs.conf",
    "etc/nsswitch.conf",
    "etc/passwd",
    "etc/pki/ca-trust",
    "etc/pki/tls/cert.pem",
    "etc/pki/tls/certs",
    "etc/ssl/certs",
    "etc/ssl/openssl.cnf",
];

/// The proxy settings, which are passed only to a program that has network access.
const PROXY_VARIABLES: [&str; 6] =
    ["http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"];

/// The file system that a sandboxed program sees. Mounts apply in order, so a later one covers an earlier one.
#[derive(Clone)]
pub(crate) struct Sandbox {
    arguments: Vec<OsString>,
    network: bool,
    epoch: Epoch,
    emulator: Option<Emulator>,
}

impl Sandbox {
    /// Creates a sandbox that has `root` as its writable root.
    pub(super) fn in_tree(root: &Path) -> Self {
        Self::empty().bind(root, "/").kernel_file_systems("/").tmpfs("/run").tmpfs("/tmp")
    }

    /// Creates a sandbox with read-only access to the programs of the system at `root`, which is `/` for the host or
    /// else any installed tree.
    pub(crate) fn with_programs_of(root: impl AsRef<Path>) -> Self {
        Self::empty()
            .programs_of(root.as_ref())
            .kernel_file_systems("/")
            .tmpfs("/run")
            .tmpfs("/tmp")
            .tmpfs("/var/tmp")
            .tmpfs("/var/log")
    }

    pub(crate) fn programs_of(mut self, root: &Path) -> Self {
        let root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
        for name in SYSTEM_FOLDERS.into_iter().chain(SYSTEM_SETTINGS) {
            let (source, target) = (root.join(name), Path::new("/").join(name));
            if let Ok(link) = source.read_link() {
                self = self.option("--symlink", [link, target]);
            // A symbolic link among the parent folders could lead from an image's tree to the host.
            } else if source.canonicalize().is_ok_and(|real| real == source) {
                self = self.bind_read_only(source, target);
            }
        }
        self
    }

    /// Creates a sandbox in which nothing is mounted yet.
    pub(crate) fn empty() -> Self {
        Self { arguments: Vec::new(), network: false, epoch: Epoch::default(), emulator: None }
    }

    /// Mounts a minimal `dev` and a `proc` below `root`.
    pub(crate) fn kernel_file_systems(self, root: impl AsRef<Path>) -> Self {
        self.option("--dev", [root.as_ref().join("dev")]).proc(root.as_ref().join("proc"))
    }

    /// Mounts `proc` read-only, because user id 0 can write much of it without any capability.
    pub(crate) fn proc(self, inside: impl AsRef<Path>) -> Self {
        self.option("--proc", [inside.as_ref()]).option("--remount-ro", [inside.as_ref()])
    }

    pub(crate) fn bind(self, host: impl AsRef<Path>, inside: impl AsRef<Path>) -> Self {
        self.option("--bind", [host.as_ref(), inside.as_ref()])
    }

    pub(crate) fn bind_read_only(self, host: impl AsRef<Path>, inside: impl AsRef<Path>) -> Self {
        self.option("--ro-bind", [host.as_ref(), inside.as_ref()])
    }

    /// Like [`Self::bind`], but device nodes below `host` can be opened.
    pub(crate) fn bind_devices(self, host: impl AsRef<Path>, inside: impl AsRef<Path>) -> Self {
        self.option("--dev-bind", [host.as_ref(), inside.as_ref()])
    }

    pub(crate) fn tmpfs(self, inside: impl AsRef<Path>) -> Self {
        self.option("--tmpfs", [inside.as_ref()])
    }

    /// Covers the folder `inside` with an empty one that cannot be written to.
    pub(crate) fn hide(self, inside: impl AsRef<Path>) -> Self {
        self.tmpfs(&inside).option("--remount-ro", [inside.as_ref()])
    }

    /// Lets the program read the SELinux labels that the host's policy lacks.
    pub(crate) fn reading_any_label(self) -> Self {
        let is_needed = super::selinux::is_on() && super::rootless::is_real_root();
        if is_needed { self.option("--cap-add", ["CAP_MAC_ADMIN"]) } else { self }
    }

    /// Passes the fixed time of a reproducible build to the program, as `SOURCE_DATE_EPOCH`.
    pub(crate) fn with_epoch(self, epoch: Epoch) -> Self {
        Self { epoch, ..self }
    }

    /// Returns an emulator with which sandboxes can run the programs of `processor`.
    pub(crate) fn start_emulator(processor: &Processor) -> Result<Emulator> {
        Emulator::start(processor, |emulator, program| {
            // The program is made of the command's standard input.
            let sandbox =
                Self::empty().option("--perms", ["0755"]).option("--file", ["0", "/exit"]);
            sandbox.with_emulator(Some(emulator)).command("/exit").stdin(program).run()
        })
    }

    /// Lets the program run those of another architecture, if there is an `emulator`.
    pub(crate) fn with_emulator(self, emulator: Option<&Emulator>) -> Self {
        Self { emulator: emulator.cloned(), ..self }
    }

    /// Shares the host's network.
    pub(crate) fn network(mut self) -> Self {
        self.network = true;
        self
    }

    /// Shares the host's network and resolves names as the host does.
    pub(crate) fn network_and_names(self) -> Self {
        let files = ["/etc/resolv.conf", "/etc/hosts"];
        files
            .iter()
            .fold(self.network(), |sandbox, file| sandbox.option("--ro-bind-try", [file, file]))
    }

    fn option(mut self, name: &str, values: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.arguments.push(name.into());
        self.arguments.extend(values.into_iter().map(|value| value.as_ref().to_owned()));
        self
    }

    /// Returns a command that runs `program` in the sandbox, with a fixed environment.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Cmd {
        let mut command = Cmd::new("bwrap")
            .named(program.as_ref())
            .env_clear()
            // Standard input is a pipe, because the host's /dev/null could be modified through /proc/self/fd.
            .stdin("")
            .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
            .env("HOME", "/root")
            .env("LANG", "C.UTF-8")
            // systemctl then skips what needs a running system, as it does in an installer's chroot.
            .env("SYSTEMD_OFFLINE", "1")
            .args([
                "--die-with-parent",
                "--new-session",
                "--unshare-pid",
                "--unshare-ipc",
                "--unshare-uts",
            ])
            .optional_pipe("--seccomp", &super::seccomp::no_sync())
            .args(["--hostname", "localhost", "--chdir", "/", "--cap-drop", "ALL"])
            .args(CAPABILITIES.iter().flat_map(|name| ["--cap-add", name]));
        if let Some(seconds) = self.epoch.seconds() {
            command = command.env(Epoch::VARIABLE, seconds.to_string());
        }
        if let Some(emulator) = &self.emulator {
            command = emulator.apply_to(command);
        }
        if self.network {
            for name in PROXY_VARIABLES {
                if let Some(value) = std::env::var_os(name) {
                    command = command.env(name, value);
                }
            }
        } else {
            command = command.arg("--unshare-net");
        }
        command.args(&self.arguments).arg("--").arg(program)
    }
}

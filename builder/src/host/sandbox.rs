//! Confines a program with bubblewrap. It sees no host disk, no host process, no writable host file
//! but those bound in, and by default no network.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::{Cmd, Epoch};

/// What installing files as root takes. Mounting, making device nodes, raw I/O and opening files by
/// handle are left out: each is a way to a host disk.
const CAPABILITIES: [&str; 10] = [
    "CAP_AUDIT_WRITE",
    "CAP_CHOWN",
    "CAP_DAC_OVERRIDE",
    "CAP_FOWNER",
    "CAP_FSETID",
    "CAP_KILL",
    "CAP_SETFCAP",
    "CAP_SETGID",
    "CAP_SETUID",
    "CAP_SYS_CHROOT",
];

/// The parts of a system that its programs need. Homes, `/var` and the rest of `/etc` hold secrets and
/// settings of the host, and `/run` its sockets.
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

/// Proxy settings, which only a program with network gets.
const PROXY_VARIABLES: [&str; 6] =
    ["http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"];

/// A view of the file system, built up in order: a later mount covers an earlier one.
#[derive(Clone)]
pub(crate) struct Sandbox {
    arguments: Vec<OsString>,
    network: bool,
    epoch: Epoch,
}

impl Sandbox {
    /// Has `root` as its writable root.
    pub(super) fn in_tree(root: &Path) -> Self {
        Self::empty().bind(root, "/").kernel_file_systems("/").tmpfs("/run").tmpfs("/tmp")
    }

    /// Has the programs of the system at `root`, read-only: `/` for the host's, or any installed tree.
    pub(crate) fn with_programs_of(root: &Path) -> Self {
        Self::empty()
            .programs_of(root)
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
            // A link among the parents could lead from an image's tree to the host.
            } else if source.canonicalize().is_ok_and(|real| real == source) {
                self = self.bind_read_only(source, target);
            }
        }
        self
    }

    /// Has nothing yet.
    pub(crate) fn empty() -> Self {
        Self { arguments: Vec::new(), network: false, epoch: Epoch::default() }
    }

    /// Mounts a minimal `dev` and a `proc` below `root`.
    pub(crate) fn kernel_file_systems(self, root: impl AsRef<Path>) -> Self {
        self.option("--dev", [root.as_ref().join("dev")]).proc(root.as_ref().join("proc"))
    }

    /// Much of `/proc` obeys user id 0 without any capability, so all of it is read-only.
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

    /// Lets the program read the SELinux labels that the host's policy lacks.
    pub(crate) fn reading_any_label(self) -> Self {
        let is_needed = super::selinux::is_on() && super::rootless::is_real_root();
        if is_needed { self.option("--cap-add", ["CAP_MAC_ADMIN"]) } else { self }
    }

    /// Gives the program the time of a reproducible build.
    pub(crate) fn with_epoch(self, epoch: Epoch) -> Self {
        Self { epoch, ..self }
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

    /// A command that runs `program` inside, with a fixed environment.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Cmd {
        let mut command = Cmd::new("bwrap")
            .named(program.as_ref())
            .env_clear()
            // A pipe, as the host's own /dev/null could be changed through /proc/self/fd.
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
            .optional_pipe("--seccomp", &super::no_sync::filter())
            .args(["--hostname", "localhost", "--chdir", "/", "--cap-drop", "ALL"])
            .args(CAPABILITIES.iter().flat_map(|name| ["--cap-add", name]));
        if let Some(seconds) = self.epoch.seconds() {
            command = command.env(Epoch::VARIABLE, seconds.to_string());
        }
        if self.network {
            for (name, value) in
                PROXY_VARIABLES.iter().filter_map(|name| Some((name, std::env::var_os(name)?)))
            {
                command = command.env(name, value);
            }
        } else {
            command = command.arg("--unshare-net");
        }
        command.args(&self.arguments).arg("--").arg(program)
    }
}

//! The network of a test VM. QEMU and our servers share a network namespace that has nothing but its loopback,
//! so the guest reaches those servers and nothing else.

mod addresses;
mod servers;

use std::ffi::CStr;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use rustix::mount::{MountPropagationFlags, mount_bind, mount_change};
use rustix::thread::{UnshareFlags, unshare_unsafe};

pub(super) use self::addresses::Addresses;
use self::servers::Servers;
pub(super) use self::servers::{ANSWER, NAME, PAGE};

pub(super) struct Lan {
    pub(super) addresses: Addresses,
    /// The reason why the test's servers do not run, if they do not. QEMU's `restrict` option then isolates the guest.
    pub(super) no_servers_reason: Option<String>,
}

impl Lan {
    pub(super) fn without_servers(addresses: Addresses, reason: String) -> Self {
        Self { addresses, no_servers_reason: Some(reason) }
    }

    /// Returns the network of a machine that is no test's. It reaches what the host reaches.
    pub(super) fn of_host(addresses: Addresses) -> Self {
        Self { addresses, no_servers_reason: None }
    }

    /// The value of QEMU's `-netdev`.
    pub(super) fn netdev(&self) -> String {
        let restrict = if self.no_servers_reason.is_some() { "on" } else { "off" };
        format!("user,id=net,restrict={restrict},{}", self.addresses.qemu_options())
    }

    /// Runs `work` on a thread of its own, whose sockets and child processes are in the namespace.
    pub(super) fn with<T: Send>(addresses: Addresses, work: impl FnOnce(&Self) -> T + Send) -> T {
        let done = AtomicBool::new(false);
        let inside = || match enter_namespace(&addresses) {
            Err(error) => work(&Self::without_servers(addresses, format!("{error:#}"))),
            Ok((servers, _resolver)) => std::thread::scope(|scope| {
                scope.spawn(|| servers.run(&done));
                let _stop = SetOnDrop(&done);
                work(&Self { addresses, no_servers_reason: None })
            }),
        };
        let result = std::thread::scope(|scope| scope.spawn(inside).join());
        result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

fn enter_namespace(addresses: &Addresses) -> Result<(Servers, tempfile::NamedTempFile)> {
    // SAFETY: the file descriptor table stays shared, which is all that the call's contract asks.
    unsafe { unshare_unsafe(UnshareFlags::NEWNET | UnshareFlags::NEWNS) }
        .context("this host allows no network namespace for the test's servers")?;
    configure(c"lo", libc::SIOCSIFFLAGS, |request| {
        request.ifr_ifru.ifru_flags = libc::IFF_UP as i16
    })?;
    for (number, address) in addresses.remote_resolvers.iter().enumerate() {
        add_address(number, *address)?;
    }
    let servers = Servers::bind(&addresses.remote_resolvers)?;

    // QEMU forwards the guest's DNS queries to the name server in /etc/resolv.conf, so this file is mounted over it.
    let resolver = tempfile::NamedTempFile::new()?;
    fs_err::write(&resolver, "nameserver 127.0.0.1\n")?;
    mount_change("/", MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC)
        .context("cannot change the mount propagation of /")?;
    mount_bind(resolver.path(), "/etc/resolv.conf").context("the host has no /etc/resolv.conf")?;
    Ok((servers, resolver))
}

fn add_address(number: usize, address: Ipv4Addr) -> Result<()> {
    let alias = std::ffi::CString::new(format!("lo:{number}"))?;
    for (command, value) in
        [(libc::SIOCSIFADDR, address), (libc::SIOCSIFNETMASK, Ipv4Addr::BROADCAST)]
    {
        let mut socket_address =
            libc::sockaddr { sa_family: libc::AF_INET as u16, sa_data: [0; 14] };
        // The first two bytes hold the port, and the address follows.
        socket_address.sa_data[2..6]
            .copy_from_slice(&value.octets().map(|byte| byte as libc::c_char));
        configure(&alias, command, |request| request.ifr_ifru.ifru_addr = socket_address)?;
    }
    Ok(())
}

/// Sends one of the ioctls of netdevice(7) to `device`. `fill` sets the request's argument.
fn configure(
    device: &CStr,
    command: libc::c_ulong,
    fill: impl FnOnce(&mut libc::ifreq),
) -> Result<()> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    // SAFETY: all zeros are a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request
        .ifr_name
        .iter_mut()
        .zip(device.to_bytes())
        .for_each(|(place, byte)| *place = *byte as libc::c_char);
    fill(&mut request);
    // SAFETY: each of our commands reads one `ifreq`, which outlives the call.
    if unsafe { libc::ioctl(socket.as_raw_fd(), command as _, &request) } != 0 {
        return Err(std::io::Error::last_os_error()).context("cannot set up the test's loopback");
    }
    Ok(())
}

//! Waits until a new VM's ssh server answers. A VM's address is only meaningful on the VM's host, so the connection is
//! tried from there.

use std::io::Read;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use virt::domain::Domain;
use virt::sys;

use super::{Network, Place};
use crate::host::{Cmd, interrupt};

const ATTEMPT: Duration = Duration::from_secs(3);
const GREETING: &str = "SSH-";

pub(crate) struct Reached {
    /// The address of the VM's ssh server, as the VM's host sees it.
    pub(crate) address: SocketAddr,
    /// Whether ssh has answered. If it could not be tried from the VM's host, the VM has only shown that it is up.
    pub(crate) has_answered: bool,
}

pub(super) fn wait_for_ssh(
    domain: &Domain,
    network: &Network,
    mut place: Place,
    limit: Duration,
) -> Result<Reached> {
    if let Place::BehindSsh(host) = &place
        && ssh().args(host).arg("true").run().is_err()
    {
        place = Place::Elsewhere;
    }
    let started = Instant::now();
    loop {
        interrupt::check()?;
        ensure!(domain.is_active()?, "it has stopped");
        let candidates = match network {
            Network::User { ssh_port } => match ssh_port {
                Some(port) => vec![(Ipv4Addr::LOCALHOST, *port).into()],
                None => Vec::new(),
            },
            _ => addresses(domain),
        };
        let is_up = |address: &&SocketAddr| match &place {
            Place::Here => greets(address),
            Place::BehindSsh(host) => greets_through(host, address),
            // An address of its own shows that the guest is up. A forwarded port does not, so the agent is asked.
            Place::Elsewhere => !address.ip().is_loopback() || agent_answers(domain),
        };
        if let Some(&address) = candidates.iter().find(is_up) {
            return Ok(Reached { address, has_answered: place != Place::Elsewhere });
        }
        ensure!(
            started.elapsed() < limit,
            "{} has not answered after {} s, {}",
            if place == Place::Elsewhere { "its guest agent" } else { "ssh" },
            limit.as_secs(),
            candidates
                .first()
                .map_or("and the VM shows no address".into(), |address| format!("at {address}"))
        );
        std::thread::sleep(Duration::from_millis(500));
    }
}

fn agent_answers(domain: &Domain) -> bool {
    domain.interface_addresses(sys::VIR_DOMAIN_INTERFACE_ADDRESSES_SRC_AGENT, 0).is_ok()
}

/// Returns the VM's ssh addresses from its DHCP leases, or else from the guest agent. Only the VM's first network card
/// counts, because bridges inside the guest cannot be reached from outside.
fn addresses(domain: &Domain) -> Vec<SocketAddr> {
    let card = domain
        .xml_desc(0)
        .ok()
        .and_then(|xml| super::xml_value(&xml, "devices/interface/mac@address"));
    let sources = [
        sys::VIR_DOMAIN_INTERFACE_ADDRESSES_SRC_LEASE,
        sys::VIR_DOMAIN_INTERFACE_ADDRESSES_SRC_AGENT,
    ];
    let from = |source| {
        let cards = domain.interface_addresses(source, 0).unwrap_or_default().into_iter();
        let all = cards
            .filter(|interface| interface.hwaddr == card)
            .flat_map(|interface| interface.addrs)
            .filter_map(|address| address.addr.parse().ok());
        let usable = all.filter(
            |address| !matches!(address, IpAddr::V6(address) if address.is_unicast_link_local()),
        );
        Some(usable.map(|address: IpAddr| (address, 22).into()).collect::<Vec<_>>())
            .filter(|all| !all.is_empty())
    };
    sources.into_iter().find_map(from).unwrap_or_default()
}

/// Whether an ssh server greets at `address`. QEMU accepts every connection to a forwarded port, so only the greeting
/// proves that a server is there.
fn greets(address: &SocketAddr) -> bool {
    let mut start = [0; 4];
    let read = TcpStream::connect_timeout(address, ATTEMPT).and_then(|mut stream| {
        stream.set_read_timeout(Some(ATTEMPT))?;
        stream.read_exact(&mut start)
    });
    read.is_ok() && start == GREETING.as_bytes()
}

/// Like [`greets`], but connects from the host that ssh reaches with the arguments `host`.
fn greets_through(host: &[String], address: &SocketAddr) -> bool {
    // The VM's server hangs up once it has greeted, as ssh's standard input is empty.
    let mut has_greeted = false;
    let forward = ssh().args(["-W", &address.to_string()]).args(host);
    forward.status(|line| has_greeted |= line.starts_with(GREETING)).is_ok() && has_greeted
}

/// Returns an ssh command that never prompts and has a short time limit.
fn ssh() -> Cmd {
    let limit = (5 * ATTEMPT).as_secs().to_string();
    Cmd::new("timeout").args([&limit, "ssh", "-o", "BatchMode=yes"])
}

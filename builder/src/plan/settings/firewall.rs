//! Plans which traffic firewalld lets in.

use ksbake_kickstarts::Kickstart;
use serde::Serialize;

use crate::plan::Problems;

/// The changes that the kickstart makes to firewalld's default zone.
#[derive(Debug, Serialize)]
pub(crate) struct Firewall {
    pub(crate) enabled: bool,
    pub(crate) services: Vec<String>,
    pub(crate) removed_services: Vec<String>,
    /// The ports to open, each written as `PORT/PROTOCOL`.
    pub(crate) ports: Vec<String>,
    /// The interfaces on which all traffic is allowed.
    pub(crate) trusted: Vec<String>,
}

impl Firewall {
    pub(crate) fn lets_ssh_in(&self) -> bool {
        !self.enabled
            || self.services.iter().any(|service| service == "ssh")
            || self.ports.iter().any(|port| port == "22/tcp" || port == "ssh/tcp")
    }
}

pub(super) fn plan(kickstart: &Kickstart, problems: &mut Problems) -> Option<Firewall> {
    let command = kickstart.firewall.as_ref().filter(|command| !command.use_system_defaults)?;
    let span = command.span;
    for service in command.services.iter().chain(&command.remove_services) {
        problems.word(span, "the firewall service", service, "-_.+");
    }
    for port in &command.ports {
        problems.word(span, "the port", &port.port, "-_");
    }
    for interface in &command.trusted {
        problems.word(span, "the interface", interface, "-_.+");
    }
    let mut firewall = Firewall {
        enabled: command.enabled,
        services: command.services.clone(),
        removed_services: command.remove_services.clone(),
        ports: command
            .ports
            .iter()
            .map(|entry| format!("{}/{}", entry.port, entry.protocol))
            .collect(),
        trusted: command.trusted.clone(),
    };
    // As in Anaconda, ssh stays open unless the kickstart closes it.
    if !firewall.lets_ssh_in() && !firewall.removed_services.iter().any(|service| service == "ssh")
    {
        firewall.services.insert(0, "ssh".into());
    }
    Some(firewall)
}

//! Writes the host name and NetworkManager's connections.

use anyhow::Result;

use super::keyfile;
use crate::host::Tree;
use crate::plan::Plan;

const CONNECTIONS: &str = "/etc/NetworkManager/system-connections";
const LOOPBACK_HOSTS: &str = "127.0.0.1\tlocalhost\n::1\t\tlocalhost ip6-localhost ip6-loopback\n";

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let network = &plan.settings.network;
    if let Some(name) = &network.hostname {
        tree.write("/etc/hostname", format!("{name}\n"), 0o644)?;
    }
    if plan.target.family.needs_hosts_file {
        write_hosts(tree, network.hostname.as_deref())?;
    }
    for connection in &network.connections {
        let file = format!("{CONNECTIONS}/{}.nmconnection", connection.id.replace(':', "-"));
        // NetworkManager ignores a keyfile that other users can read.
        tree.write(file, keyfile::text(plan, connection), 0o600)?;
    }
    Ok(())
}

fn write_hosts(tree: &Tree, hostname: Option<&str>) -> Result<()> {
    let mut hosts = tree.text_or_empty("/etc/hosts")?;
    if hosts.is_empty() {
        hosts += LOOPBACK_HOSTS;
    }
    if let Some(name) = hostname {
        let short = name.split_once('.').map(|(short, _)| format!(" {short}")).unwrap_or_default();
        hosts = format!("{}\n127.0.1.1\t{name}{short}\n", hosts.trim_end());
    }
    tree.write("/etc/hosts", hosts, 0o644)
}

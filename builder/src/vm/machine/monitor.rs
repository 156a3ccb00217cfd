//! Asks QEMU itself, over QMP, to forward ports into the guest and to plug in devices.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::Machine;

impl Machine<'_> {
    /// Makes a TCP port of the guest reachable on the host's loopback. The kernel picks the host's
    /// port as QEMU binds it, so no other program can take it in between.
    pub(in crate::vm) fn forward(&mut self, port: u16) -> Result<SocketAddr> {
        let reply = self
            .human_command(&format!("hostfwd_add net tcp:127.0.0.1:0-{}:{port}", self.address))?;
        let host_port = forwarded_port(&self.human_command("info usernet")?, port)
            .with_context(|| format!("QEMU did not forward port {port}: {}", reply.trim()))?;
        Ok((Ipv4Addr::LOCALHOST, host_port).into())
    }

    /// Unplugs a spare serial port and plugs it in again, which gives the guest's udev an event. QEMU's answers do not
    /// matter: the first request fails while there is no such port yet.
    pub(in crate::vm) fn plug_in_spare_port(&mut self) {
        let unplug = json!({ "execute": "device_del", "arguments": { "id": "spare" } });
        let plug = json!({ "execute": "device_add", "arguments": { "driver": "virtserialport", "id": "spare" } });
        self.monitor.send(format!("{unplug}\n{plug}\n"));
    }

    fn human_command(&mut self, line: &str) -> Result<String> {
        let command = json!({
            "execute": "human-monitor-command", "arguments": { "command-line": line }, "id": line
        });
        self.monitor.send(format!("{command}\n"));
        let answer = self.wait("QEMU's monitor", |machine| {
            let lines = std::iter::from_fn(|| machine.monitor.line());
            let mut messages = lines.filter_map(|text| serde_json::from_str::<Value>(&text).ok());
            Ok(messages.find(|message| message["id"] == line))
        })?;
        match answer["return"].as_str() {
            Some(text) => Ok(text.to_owned()),
            None => bail!("QEMU refused `{line}`: {}", answer["error"]["desc"]),
        }
    }
}

fn forwarded_port(usernet: &str, guest_port: u16) -> Option<u16> {
    usernet.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["TCP[HOST_FORWARD]", _, _, host, _, guest, ..] if guest.parse() == Ok(guest_port) => {
            host.parse().ok()
        }
        _ => None,
    })
}

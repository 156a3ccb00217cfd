//! Checks that the guest can be reached as its users will reach it: by ssh and through the guest agent.

use std::io::{ErrorKind, Read};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::SERVICE_TIMEOUT;
use super::units::Units;
use crate::host::{Cmd, find_program};
use crate::vm::Expect;
use crate::vm::machine::Machine;
use crate::vm::probe::{Probe, Script, Sections};
use crate::vm::report::Check;

pub(in crate::vm) const AGENT_UNIT: &str = "qemu-guest-agent.service";
const SSH_UNITS: [&str; 4] = ["sshd.service", "sshd.socket", "ssh.service", "ssh.socket"];
const SSH_ATTEMPT: Duration = Duration::from_secs(8);

/// Checks that sshd answers and, if it does, that root can log in with a key.
pub(in crate::vm) fn ssh(
    probe: &mut Probe,
    facts: &Sections,
    expect: &Expect,
    is_reachable: bool,
) -> Result<Vec<Check>> {
    let units = Units::of(facts);
    let is_enabled = SSH_UNITS.iter().any(|unit| units.is_in_use(unit));
    if !is_enabled && matches!(expect, Expect::IfConfigured) {
        return Ok(vec![Check::skipped("sshd", "sshd is not enabled")]);
    } else if !is_reachable {
        return Ok(vec![Check::skipped("sshd", "the guest is not on the test's network")]);
    }
    let port = facts.rows("ssh-ports").find_map(|row| row.get(1)?.parse().ok()).unwrap_or(22);
    let address = probe.machine.forward(port)?;
    let end = Instant::now() + SERVICE_TIMEOUT;
    while Instant::now() < end {
        let text = greeting(&mut probe.machine, address, SSH_ATTEMPT)?;
        if let Some(banner) = text.lines().find(|line| line.starts_with("SSH-")) {
            let evidence = format!("port {port} answers {}", banner.replace(char::is_control, ""));
            return Ok(vec![Check::passed("sshd", evidence), login(probe, address)?]);
        }
        if *expect == Expect::IfConfigured
            && let Some(reason) = probe.firewall_objection(port)?
        {
            return Ok(vec![Check::skipped("sshd", reason)]);
        }
        probe.machine.pause(Duration::from_secs(1), "sshd")?;
    }
    Ok(vec![Check::failed("sshd", format!("no ssh greeting on port {port}"))])
}

/// Logs in as root with a key that is made for this one login. The key is authorised only in the overlay, never in the
/// image.
fn login(probe: &mut Probe, address: SocketAddr) -> Result<Check> {
    const NAME: &str = "ssh-login";
    if find_program("ssh").is_none() {
        return Ok(Check::skipped(NAME, "this host has no ssh client"));
    }
    let folder = tempfile::tempdir()?;
    let key = folder.path().join("key");
    Cmd::new("ssh-keygen")
        .args(["-q", "-t", "ecdsa", "-N", "", "-C", "ksbake-smoke-test", "-f"])
        .arg(&key)
        .run()?;
    let script = |arguments: &[&str]| Script::shell(include_str!("../probe/login.sh"), arguments);
    let public = fs_err::read_to_string(key.with_extension("pub"))?;
    let prepared = probe.run(&script(&["allow", public.trim()]), "sshd's settings")?;

    let check = match Sections::parse(&prepared.text).text("objection").lines().next() {
        Some(setting) => Check::skipped(NAME, format!("sshd has `{setting}`")),
        None => {
            let options = [
                "BatchMode=yes",
                "IdentitiesOnly=yes",
                "IdentityAgent=none",
                "StrictHostKeyChecking=no",
                "UserKnownHostsFile=/dev/null",
            ];
            let log = folder.path().join("log");
            let mut ssh = Cmd::new("ssh")
                .args(["-v", "-F", "/dev/null", "-p", &address.port().to_string(), "-i"])
                .arg(&key)
                .args(options.iter().flat_map(|option| ["-o", option]))
                .args([&format!("root@{}", address.ip()), "true"])
                .spawn(&log)?;
            probe.machine.wait_up_to(SERVICE_TIMEOUT, "an ssh login", |_| ssh.try_wait())?;
            let output = String::from_utf8_lossy(&fs_err::read(log)?).replace('\r', "");
            // Authentication is enough, as the command may still be refused, for example when the password has expired.
            let is_logged_in = output.contains("Authenticated to");
            let last =
                output.lines().rfind(|line| !line.starts_with("debug")).unwrap_or("no answer");
            Check::of(
                NAME,
                if is_logged_in {
                    Ok("root logs in with a key".into())
                } else {
                    Err(crate::host::ui::printable(last))
                },
            )
        }
    };
    probe.run(&script(&["forget"]), "the key to be removed")?;
    Ok(check)
}

/// Reads from a server in the guest until it has sent a line. QEMU accepts every connection to a forwarded port, so
/// only a greeting proves that a server is there.
pub(super) fn greeting(
    machine: &mut Machine,
    address: SocketAddr,
    limit: Duration,
) -> Result<String> {
    let stream = TcpStream::connect_timeout(&address, SSH_ATTEMPT)
        .with_context(|| format!("cannot reach QEMU on {address}"))?;
    stream.set_nonblocking(true)?;
    let (mut stream, mut bytes) = (stream.take(4096), Vec::new());
    machine.wait_up_to(limit, "a server in the guest", |_| {
        let is_open = stream
            .read_to_end(&mut bytes)
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        Ok((!is_open || bytes.contains(&b'\n')).then_some(()))
    })?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

pub(in crate::vm) fn guest_agent(machine: &mut Machine, units: &Units) -> Result<Check> {
    if !units.is_available(AGENT_UNIT) && !units.is_in_use(AGENT_UNIT) {
        return Ok(Check::skipped("guest-agent", "it is not installed or not enabled"));
    }
    machine.agent.send("{\"execute\":\"guest-ping\"}\n");
    let answer = machine
        .wait_up_to(SERVICE_TIMEOUT, "the guest agent", |machine| Ok(machine.agent.line()))?;
    let result = match answer {
        Some(line) if line.starts_with("{\"return\"") => Ok("answers a ping".into()),
        Some(line) => Err(format!("answered {line:?}")),
        None => Err("does not answer a ping".into()),
    };
    Ok(Check::of("guest-agent", result))
}

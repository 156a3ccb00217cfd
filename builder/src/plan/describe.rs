//! Describes the plan as text for people. The text contains no secrets.

use super::settings::{Connection, Firewall, Firstboot, Ipv4, Ipv6, Kind, Login};
use super::{Module, Oscap, Plan, Repository, Script};

const LABEL_WIDTH: usize = 14;
const LINE_WIDTH: usize = 100;

/// A heading and its lines. A row with no lines is left out.
type Row = (&'static str, Vec<String>);

impl Plan {
    pub(crate) fn describe(&self) -> String {
        let size = self.layout.size.map_or("sized to fit".into(), |size| size.to_string());
        let disk =
            [size].into_iter().chain(self.layout.table().lines().map(str::to_owned)).collect();
        let mut rows =
            vec![("Image", vec![format!("{}: {}, {}", self.name, self.target, self.target.arch)])];
        rows.extend(self.software_rows());
        rows.extend([("Disk", disk), ("Command line", wrap(&self.boot.kernel_args))]);
        rows.extend(self.setting_rows());
        let script = |script: &Script| format!("{} at {}", script.kind.section(), script.origin);
        rows.push(("Scripts", self.scripts.iter().map(script).collect()));
        rows.push(("Files", Vec::from_iter(self.files.clone())));
        rows.push(("Waived", wrap(&self.waived)));
        let mut text = String::new();
        for (label, lines) in rows {
            for (index, line) in lines.iter().enumerate() {
                text += &format!("{:LABEL_WIDTH$}{line}\n", if index == 0 { label } else { "" });
            }
        }
        text
    }

    fn software_rows(&self) -> [Row; 5] {
        let packages = &self.packages;
        let has_base = self.repositories.iter().any(|repository| repository.base);
        let mirror = (!has_base).then(|| "this host's Debian mirror".to_owned());
        let environment = packages.environment.iter().map(|name| format!("@^{name}"));
        let groups = packages.groups.iter().map(|group| format!("@{}", group.name));
        let excluded_groups = packages.exclude_groups.iter().map(|name| format!("@{name}"));
        [
            (
                "Repositories",
                mirror.into_iter().chain(self.repositories.iter().map(repository)).collect(),
            ),
            ("Modules", wrap(packages.dnf.modules.iter().map(module))),
            ("Packages", wrap(environment.chain(groups).chain(packages.install.clone()))),
            ("Excluded", wrap(excluded_groups.chain(packages.exclude.clone()))),
            ("Added", wrap([&packages.required[..], &packages.optional].concat())),
        ]
    }

    fn setting_rows(&self) -> Vec<Row> {
        let settings = &self.settings;
        let (services, time) = (&settings.services, &settings.time);
        let keyboard = settings.keyboard.iter().flat_map(|keyboard| {
            let layouts = keyboard.layouts.iter().map(|layout| &layout.name);
            keyboard.keymap.iter().chain(layouts)
        });
        let sources = time.sources.iter().map(|source| source.host.as_str());
        let mut network: Vec<_> = settings.network.connections.iter().map(connection).collect();
        if network.is_empty() {
            network.push("DHCP and SLAAC on every card".into());
        }
        let asks =
            (settings.firstboot != Firstboot::Disabled).then_some("initial-setup, if installed");
        vec![
            ("Language", wrap(settings.language.locales())),
            ("Keyboard", wrap(keyboard)),
            (
                "Time",
                wrap(
                    [time.zone.as_str()]
                        .into_iter()
                        .chain(sources)
                        .chain((!time.ntp).then_some("(no NTP)")),
                ),
            ),
            ("Accounts", self.account_lines()),
            ("Authselect", wrap(&settings.authselect)),
            ("Authconfig", wrap(&settings.authconfig)),
            (
                "Certificates",
                settings.certificates.iter().map(|file| file.path.to_string()).collect(),
            ),
            ("Host name", wrap(&settings.network.hostname)),
            ("Network", network),
            ("Firewall", settings.firewall.as_ref().map(firewall).unwrap_or_default()),
            ("Enabled", wrap(self.active_services())),
            ("Disabled", wrap(&services.disabled)),
            ("SELinux", wrap(settings.selinux.map(|mode| mode.name()))),
            ("First boot", wrap(asks)),
            ("OpenSCAP", settings.oscap.iter().flat_map(oscap).collect()),
        ]
    }

    fn account_lines(&self) -> Vec<String> {
        let accounts = &self.settings.accounts;
        let line = |name: &str, login: &Login| {
            let has_key = accounts.ssh_keys.iter().any(|key| key.user == name);
            let password = if login.locked { "password locked" } else { "password" };
            format!("{name}: {password}{}", if has_key { ", ssh key" } else { "" })
        };
        let users = accounts.users.iter().map(|user| line(&user.name, &user.login));
        [line("root", &accounts.root)].into_iter().chain(users).collect()
    }
}

fn wrap(words: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        let word = word.as_ref();
        match lines.last_mut() {
            Some(line) if LABEL_WIDTH + line.len() + word.len() < LINE_WIDTH => {
                line.extend([" ", word])
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

fn module(module: &Module) -> String {
    format!("{}{}", if module.enabled { "" } else { "-" }, module.spec())
}

fn oscap(oscap: &Oscap) -> [String; 2] {
    let action = if oscap.remediate { "remediates" } else { "scans" };
    let source = oscap
        .download
        .as_ref()
        .map_or(oscap.content.clone(), |download| super::without_credentials(&download.url));
    [
        format!("{action} for {}", oscap.profile.as_deref().unwrap_or("the default profile")),
        format!("of {source}"),
    ]
}

fn repository(repository: &Repository) -> String {
    let mut line = format!("{}: {}", repository.name, repository.source);
    for word in repository.suite.iter().chain(&repository.components) {
        line.extend([" ", word]);
    }
    line.extend(repository.unsigned.then_some(" (unsigned)"));
    match repository.include.join(", ").as_str() {
        "" => line,
        names => format!("{line} (only {names})"),
    }
}

fn connection(connection: &Connection) -> String {
    let mut facts = Vec::new();
    match &connection.kind {
        Kind::Ethernet { mac: None } if connection.interface.is_none() => {
            facts.push("any card".to_owned())
        }
        Kind::Ethernet { .. } => {}
        Kind::Bond { .. } => facts.push("bond".into()),
        Kind::Bridge { .. } => facts.push("bridge".into()),
        Kind::Vlan { vlan, parent } => facts.push(format!("VLAN {vlan} on {parent}")),
    }
    facts.extend(connection.controller.iter().map(|controller| format!("port of {controller}")));
    if let Some(ip) = &connection.ip {
        facts.push(match ip.v4 {
            Ipv4::Dhcp => "DHCP".into(),
            Ipv4::Static(address, prefix) => format!("{address}/{prefix}"),
            Ipv4::Disabled => "no IPv4".into(),
        });
        facts.push(match ip.v6 {
            Ipv6::Auto => "SLAAC".into(),
            Ipv6::Dhcp => "DHCPv6".into(),
            Ipv6::Static(address, prefix) => format!("{address}/{prefix}"),
            Ipv6::Disabled => "no IPv6".into(),
        });
        facts.extend(ip.gateways.iter().map(|gateway| format!("gateway {gateway}")));
        facts.extend(ip.nameservers.iter().map(|server| format!("DNS {server}")));
    } else if connection.controller.is_none() {
        facts.push("no address".into());
    }
    facts.extend((!connection.autoconnect).then(|| "off at boot".to_owned()));
    format!("{}: {}", connection.id, facts.join(", "))
}

fn firewall(firewall: &Firewall) -> Vec<String> {
    if !firewall.enabled {
        return vec!["off".into()];
    }
    let open = [&firewall.services[..], &firewall.ports].concat();
    let lists =
        [("opens", &open), ("closes", &firewall.removed_services), ("trusts", &firewall.trusted)];
    let used = lists.iter().filter(|(_, list)| !list.is_empty());
    used.map(|(verb, list)| format!("{verb} {}", list.join(", "))).collect()
}

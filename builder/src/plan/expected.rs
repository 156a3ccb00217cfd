//! What later stages ask of a plan: what must stay secret, and what the booted image should do.

use ksbake_kickstarts::Secret;

use super::Plan;
use super::settings::{Ip, Ipv4, Kind, Password};
use super::software::credentials;
use crate::target::Need;

impl Plan {
    /// Every password, hash, passphrase and URL credential, for the log to hide.
    pub(crate) fn secrets(&self) -> Vec<Secret> {
        let mut secrets = self.layout.passphrases();
        secrets.extend(self.settings.accounts.secrets());
        secrets.extend(self.boot.grub_password.clone());
        for repository in &self.repositories {
            let proxy = repository.proxy.as_ref().map(Secret::expose);
            for found in proxy.into_iter().chain([repository.source.url()]).filter_map(credentials)
            {
                // With no password, the name is a token.
                secrets
                    .push(Secret::new(found.split_once(':').map_or(found, |(_, secret)| secret)));
            }
        }
        secrets
    }

    /// What keeps two builds of this plan from giving the same bytes. Each completes "as".
    pub(crate) fn obstacles_to_repeating(&self) -> Vec<&'static str> {
        let accounts = &self.settings.accounts;
        let mut logins = accounts.users.iter().map(|user| &user.login).chain([&accounts.root]);
        let is_salted = self.boot.is_salted_anew
            || logins.any(|it| matches!(it.password, Some(Password::Plain(_))));
        let uses = self.layout.uses();
        let all = [
            (uses.luks, "LUKS gets a random key"),
            (uses.btrfs, "mkfs.btrfs draws random ids"),
            (is_salted, "a plain password gets a random salt; give its hash with --iscrypted"),
            (
                !self.target.family.has_reproducible_database,
                "the databases of rpm and dnf are not known to be reproducible",
            ),
        ];
        all.into_iter().filter_map(|(applies, cause)| applies.then_some(cause)).collect()
    }

    /// The units that the kickstart enables or its settings need, if they are known to be installed.
    /// initial-setup is not among them: it waits at the console, and then disables itself.
    pub(crate) fn active_services(&self) -> Vec<String> {
        let services = &self.settings.services;
        let needed = [
            (Need::Network, "NetworkManager"),
            (Need::Firewall, "firewalld"),
            (Need::Ntp, "chronyd"),
        ];
        let installed = needed.into_iter().filter(|(need, _)| self.provides(*need));
        let implied = installed.map(|(_, name)| self.target.unit(name));
        let implied = implied.filter(|unit| services.wanted.contains(unit));
        let mut units: Vec<_> = services.enabled.iter().cloned().chain(implied).collect();
        units.retain(|unit| !unit.starts_with("initial-setup") && !unit.contains("@."));
        units
    }

    /// The settings of a machine with one network card, if the kickstart has one line that any card fits.
    pub(crate) fn only_card(&self) -> Option<&Ip> {
        match self.settings.network.connections.as_slice() {
            [only]
                if only.autoconnect
                    && self.is_managed()
                    && matches!(only.kind, Kind::Ethernet { mac: None }) =>
            {
                only.ip.as_ref()
            }
            _ => None,
        }
    }

    /// Whether such a machine asks for an IPv4 address by DHCP.
    pub(crate) fn expects_dhcp(&self) -> bool {
        let by_default = self.is_managed() && self.settings.network.connections.is_empty();
        by_default || self.only_card().is_some_and(|ip| ip.v4 == Ipv4::Dhcp)
    }

    /// Whether a script has this word, and so may have overruled the commands about it.
    pub(crate) fn scripts_mention(&self, word: &str) -> bool {
        self.scripts.iter().any(|script| {
            String::from_utf8_lossy(script.body.as_ref()).to_lowercase().contains(word)
        })
    }

    fn is_managed(&self) -> bool {
        self.active_services().contains(&self.target.unit("NetworkManager"))
    }

    /// Whether sshd runs, and the firewall lets it be reached.
    pub(crate) fn expects_ssh(&self) -> bool {
        const SERVER: &str = "openssh-server";
        let (unit, services) = (self.target.unit("sshd"), &self.settings.services);
        let in_core = self.target.family.core_has_ssh && self.packages.has_core();
        let installed = self.packages.names(SERVER) || (in_core && !self.packages.excludes(SERVER));
        let runs =
            services.enabled.contains(&unit) || (installed && !services.disabled.contains(&unit));
        let open = self.settings.firewall.as_ref().is_none_or(|firewall| firewall.lets_ssh_in());
        runs && open
    }

    fn provides(&self, need: Need) -> bool {
        let main = self.target.packages_for(need).into_iter().next();
        main.is_some_and(|package| self.packages.required.contains(&package))
    }
}

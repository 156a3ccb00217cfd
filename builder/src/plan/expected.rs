//! Answers the questions that later stages ask about a plan: which values must stay secret, whether the build is
//! reproducible, and what the booted image should do.

use ksbake_kickstarts::Secret;

use super::Plan;
use super::settings::{Ip, Ipv4, Ipv6, Password};
use super::software::credentials;
use crate::platform::Need;

impl Plan {
    /// Returns every password, hash, passphrase and URL credential, so that the log can hide them.
    pub(crate) fn secrets(&self) -> Vec<Secret> {
        let mut secrets = self.layout.passphrases();
        secrets.extend(self.settings.accounts.secrets());
        secrets.extend(self.boot.grub_password.clone());
        let mut urls = Vec::new();
        for repository in &self.repositories {
            urls.extend(repository.proxy.as_ref().map(Secret::expose));
            urls.push(repository.source.url());
        }
        let content = self.settings.oscap.iter().flat_map(|oscap| &oscap.download);
        urls.extend(content.map(|download| download.url.as_str()));
        for user_info in urls.into_iter().filter_map(credentials) {
            // If the URL has no password, its user name is an access token.
            let secret = user_info.split_once(':').map_or(user_info, |(_, password)| password);
            secrets.push(Secret::new(secret));
        }
        secrets
    }

    /// Returns the reasons why two builds of this plan would not give the same bytes. Each reason is a clause that
    /// follows "as" in a warning.
    pub(crate) fn reasons_not_reproducible(&self) -> Vec<&'static str> {
        let mut logins = self.settings.accounts.logins();
        let is_salted = self.boot.has_random_salt
            || logins.any(|login| matches!(login.password, Some(Password::Plain(_))));
        let uses = self.layout.uses();
        let all = [
            (uses.luks, "LUKS gets a random key"),
            (self.settings.oscap.is_some(), "OpenSCAP's results hold the time of the scan"),
            (uses.btrfs, "mkfs.btrfs draws random ids"),
            (is_salted, "a plain password gets a random salt; give its hash with --iscrypted"),
            (
                !self.target.family.has_reproducible_database,
                "the databases of rpm and dnf are not known to be reproducible",
            ),
        ];
        all.into_iter().filter_map(|(applies, cause)| applies.then_some(cause)).collect()
    }

    /// Returns the units that the kickstart enables, plus those that its settings need and that are known to be
    /// installed. initial-setup is left out, because it waits at the console and then disables itself.
    pub(crate) fn active_services(&self) -> Vec<String> {
        let services = &self.settings.services;
        let needed = [
            (Need::Network, "NetworkManager"),
            (Need::Firewall, "firewalld"),
            (Need::Ntp, "chronyd"),
        ];
        // A profile may ask for another time service or firewall, whose package then replaces ours.
        let stays = |need| need == Need::Network || !self.is_remediated();
        let installed = needed.into_iter().filter(|(need, _)| self.provides(*need) && stays(*need));
        let implied = installed.map(|(_, name)| self.target.unit(name));
        let implied = implied.filter(|unit| services.wanted.contains(unit));
        let mut units: Vec<_> = services.enabled.iter().cloned().chain(implied).collect();
        units.retain(|unit| !unit.starts_with("initial-setup") && !unit.contains("@."));
        units
    }

    /// Returns the IP settings of a machine with one network card, if the plan's only connection fits any card and
    /// NetworkManager brings it up at boot.
    pub(crate) fn single_card_ip(&self) -> Option<&Ip> {
        match self.settings.network.connections.as_slice() {
            [only]
                if only.autoconnect && self.uses_network_manager() && only.is_for_first_card() =>
            {
                only.ip.as_ref()
            }
            _ => None,
        }
    }

    /// Whether a machine with one network card asks for an IPv4 address by DHCP.
    pub(crate) fn expects_dhcp(&self) -> bool {
        let by_default =
            self.uses_network_manager() && self.settings.network.connections.is_empty();
        by_default || self.single_card_ip().is_some_and(|ip| ip.v4 == Ipv4::Dhcp)
    }

    fn is_remediated(&self) -> bool {
        self.settings.oscap.as_ref().is_some_and(|oscap| oscap.remediate)
    }

    fn uses_network_manager(&self) -> bool {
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

    /// Whether root has a password that sshd accepts, as far as the commands and the scripts' text tell.
    pub(super) fn lets_root_in_by_password(&self) -> bool {
        let accounts = &self.settings.accounts;
        let lines = self.scripts.iter().flat_map(|script| script.body.lines());
        let lines: Vec<_> = lines
            .filter(|line| !line.trim_start().starts_with('#'))
            .map(str::to_lowercase)
            .collect();
        let has = |phrases: &[&str]| {
            lines.iter().any(|line| phrases.iter().any(|phrase| line.contains(phrase)))
        };
        let is_allowed = accounts.root_ssh || has(&["permitrootlogin yes", "permitrootlogin=yes"]);
        let is_locked =
            has(&["passwd -l root", "passwd --lock root", "usermod -l root", "passwd -d root"]);
        accounts.root.has_usable_password() && is_allowed && !is_locked && self.expects_ssh()
    }

    /// Whether the kickstart has said more of the network than DHCP on the first card, which cloud-init would replace.
    pub(crate) fn has_own_network(&self) -> bool {
        let is_plain = |ip: &Ip| {
            ip.v4 == Ipv4::Dhcp
                && ip.v6 == Ipv6::Auto
                && ip.gateways.is_empty()
                && ip.nameservers.is_empty()
        };
        let connections = &self.settings.network.connections;
        // These are the words of ifupdown, systemd-networkd, NetworkManager's two formats and nmcli.
        let words = ["inet static", "\nAddress=", "\naddress1=", "\nIPADDR=", "ipv4.addresses"];
        let sets_address =
            |script: &super::Script| words.iter().any(|word| script.body.contains(word));
        let is_usual = self.single_card_ip().is_some_and(is_plain) && connections[0].mtu.is_none();
        (self.uses_network_manager() && !connections.is_empty() && !is_usual)
            || self.scripts.iter().any(sets_address)
    }

    /// Whether the plan requires the main package for `need`, which is the first one that the target lists.
    fn provides(&self, need: Need) -> bool {
        let main = self.target.packages_for(need).into_iter().next();
        main.is_some_and(|package| self.packages.required.contains(&package))
    }
}

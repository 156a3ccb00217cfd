//! Tests what a plan tells the later stages. The plan's own fields are tested through `ksbake check`.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn try_plan(distro: &str, lines: &str) -> (Option<Plan>, Vec<Diagnostic>) {
    let parsed = ksbake_kickstarts::parse_str("test.ks", &format!("{lines}\npart / --size=3000\n"));
    if parsed.has_errors() {
        return (None, parsed.diagnostics);
    }
    let releases = [("fedora", "43"), ("almalinux", "9")];
    let release =
        releases.iter().find(|(name, _)| *name == distro).map(|&(_, release)| release.into());
    let tls_files =
        tls::host_files(&parsed.kickstart).map(|file| (file.clone(), file.path.into())).collect();
    make(&parsed, Options { distro: Some(distro.into()), release, tls_files, ..Options::default() })
}

/// Plans the kickstart `lines`, with a plain disk layout added.
pub(crate) fn plan(distro: &str, lines: &str) -> Plan {
    let (plan, diagnostics) = try_plan(distro, lines);
    plan.unwrap_or_else(|| panic!("{lines}: {diagnostics:?}"))
}

#[test]
fn dhcp_and_ssh_are_expected_only_where_they_must_work() {
    let cases = [
        ("fedora", "", true, true),
        ("debian", "", true, false),
        ("debian", "services --enabled=sshd", true, true),
        ("fedora", "network --device=eth0 --bootproto=dhcp", true, true),
        ("fedora", "network --onboot=no", false, true),
        ("fedora", "network --device=eth1", false, true),
        (
            "fedora",
            "network --bootproto=static --ip=192.0.2.5 --netmask=255.255.255.0",
            false,
            true,
        ),
        ("fedora", "services --disabled=NetworkManager", false, true),
        ("fedora", "services --disabled=sshd", true, false),
        ("fedora", "firewall --remove-service=ssh", true, false),
        ("fedora", "%packages\n-openssh-server\n%end", true, false),
    ];
    for (distro, lines, dhcp, ssh) in cases {
        let plan = plan(distro, lines);
        assert_eq!((plan.expects_dhcp(), plan.expects_ssh()), (dhcp, ssh), "{distro}: {lines}");
    }
}

#[test]
fn active_services_have_the_distributions_names() {
    let plan = plan("debian", "services --enabled=sshd,initial-setup\nfirewall --enabled");
    let expected =
        ["ssh", "NetworkManager", "firewalld", "chrony"].map(|name| format!("{name}.service"));
    assert_eq!(plan.active_services(), expected);
}

#[test]
fn secrets_are_the_passwords_and_no_placeholder() {
    let lines = "rootpw --iscrypted --lock locked\nuser --name=a --password=one\n\
        url --url=https://me:two@a.example/r --proxy=token@p.example:80";
    assert_eq!(plan("fedora", lines).secrets(), ["one", "token", "two"].map(Secret::new));
}

#[test]
fn only_a_network_that_is_more_than_dhcp_is_kept_from_cloud_init() {
    for (lines, is_own) in [
        ("", false),
        ("network --bootproto=dhcp --device=link --hostname=a", false),
        ("%post\necho BOOTPROTO=dhcp >/etc/sysconfig/network-scripts/ifcfg-eth0\n%end", false),
        ("network --bootproto=static --ip=192.0.2.5 --netmask=255.255.255.0", true),
        ("network --device=eth0 --vlanid=10", true),
        ("%post\necho iface eth0 inet static >/etc/network/interfaces\n%end", true),
    ] {
        assert_eq!(plan("fedora", lines).has_own_network(), is_own, "{lines}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn text_arrives_unchanged_or_is_refused(text in "[a-c\"$%:;=#\\\\é -]{1,8}") {
        if let (Some(plan), _) = try_plan("fedora", &format!("user --name=a --gecos='{text}' --password='{text}'")) {
            prop_assert_eq!(plan.settings.accounts.users[0].gecos.as_ref(), Some(&text));
            prop_assert_eq!(plan.secrets(), [Secret::new(&text)]);
        }
        if let (Some(plan), _) = try_plan("fedora", &format!("bootloader --append='{text}'")) {
            let arrived = plan.boot.kernel_args[3..].join(" ");
            prop_assert!(arrived.split_whitespace().eq(text.split_whitespace()), "{}", arrived);
        }
    }
}

//! Valid kickstarts mean what they mean to pykickstart and Anaconda.

use ksbake_kickstarts::model::{
    DefaultTarget, GroupInclude, Ipv4, Ipv6, Password, ScriptKind, TimeSource,
};
use ksbake_kickstarts::{Location, Secret, parse, shipped};
use serde_json::json;

use crate::{messages, model};

#[test]
fn words_split_as_in_python() {
    for (written, meant) in [
        (r#""\$6""#, r"\$6"),
        (r"\$6\ x", "$6 x"),
        (r#""a\"b\\c""#, r#"a"b\c"#),
        (r#"'a\"b'"#, r#"a\"b"#),
        (r#"a"b c"'d'"#, "ab cd"),
        ("'a#b' # comment with ' and {{ this }}", "a#b"),
        ("$ecret", "$ecret"),
        ("100%:x", "100%:x"),
        ("-- -dash", "-dash"),
        ("\"“é”\"", "“é”"),
    ] {
        let password = model(&format!("rootpw {written}")).rootpw.unwrap().password;
        assert_eq!(password, Some(Password::Plain(Secret::new(meant))), "{written}");
    }
}

#[test]
fn options_may_be_spelled_in_several_ways() {
    for options in [
        "--mkfsoptions='-m a=0'",
        "--mkfsoptions \"-m a=0\"",
        "--mkfs '-m a=0'",
        "--mk=x --mk='-m a=0'",
    ] {
        let partition =
            model(&format!("part {options} //srv/./a/../b/")).storage.partitions.remove(0);
        assert_eq!(
            (&*partition.mount, partition.format.mkfs_options.as_deref()),
            ("/srv/b", Some("-m a=0"))
        );
    }
}

#[test]
fn a_repeated_command_keeps_earlier_values_but_not_flags() {
    let kickstart = model(
        "bootloader --append=quiet\nbootloader --timeout=3\n\
         services --enabled=a --disabled=b\nservices --enabled=c\n\
         firewall --disabled --port=53:udp --service=a\nfirewall --service=b --ssh --service=c\n\
         timezone UTC --utc --ntpservers=a\ntimezone --ntpservers=b\n\
         url --url=a --proxy=p\nurl --url=b\nskipx\nxconfig --startxonboot",
    );
    let bootloader = kickstart.bootloader.unwrap();
    assert_eq!((bootloader.append.as_deref(), bootloader.timeout), (Some("quiet"), Some(3)));
    let services = kickstart.services.unwrap();
    assert_eq!([services.enabled, services.disabled], [["c"], ["b"]]);
    let firewall = kickstart.firewall.unwrap();
    assert!(firewall.enabled);
    assert_eq!(firewall.services, ["b", "ssh", "c"]);
    assert_eq!((&*firewall.ports[0].port, &*firewall.ports[0].protocol), ("53", "udp"));
    let timezone = kickstart.timezone.unwrap();
    assert_eq!((timezone.name.as_deref(), timezone.utc), (Some("UTC"), false));
    assert!(
        matches!(&kickstart.time_sources[..], [only] if matches!(&only.value, TimeSource::Server(server) if server.host == "b"))
    );
    assert_eq!(kickstart.url.unwrap().proxy.as_deref(), Some("p"));
    assert_eq!(kickstart.default_target.unwrap().value, DefaultTarget::MultiUser);
}

#[test]
fn addresses_are_typed() {
    let (v4, v6) = ("192.0.2.1".parse().unwrap(), "2001:db8::1".parse().unwrap());
    for (options, ipv4, ipv6) in [
        ("--activate", Ipv4::Dhcp, Ipv6::Auto),
        (
            "--bootproto=static --ip=192.0.2.1 --netmask=255.255.254.0 --noipv6",
            Ipv4::Static(v4, 23),
            Ipv6::Disabled,
        ),
        ("--ip=192.0.2.1/24 --ipv6=dhcp", Ipv4::Static(v4, 24), Ipv6::Dhcp),
        ("--noipv4 --ipv6=2001:db8::1", Ipv4::Disabled, Ipv6::Static(v6, 64)),
        ("--hostname=h --ipv6=2001:db8::1/48", Ipv4::Dhcp, Ipv6::Static(v6, 48)),
    ] {
        let network = model(&format!("network {options}")).networks.remove(0);
        assert_eq!((network.ipv4, network.ipv6), (ipv4, ipv6), "{options}");
    }
}

#[test]
fn a_host_name_alone_makes_no_connection() {
    let kickstart = model("network --hostname=web --activate");
    assert_eq!((&*kickstart.hostname.unwrap().value, kickstart.networks.len()), ("web", 0));
}

#[test]
fn lists_within_options_are_taken_apart() {
    let kickstart = model(
        "network --bondslaves=a,b --bondopts='mode=1;arp_ip_target=x,y'\nuser --name=u --groups='wheel, web (700)'",
    );
    assert_eq!(kickstart.networks[0].bond_options[1], ("arp_ip_target".into(), "x,y".into()));
    let groups: Vec<_> =
        kickstart.users[0].groups.iter().map(|group| (&*group.name, group.gid)).collect();
    assert_eq!(groups, [("wheel", None), ("web", Some(700))]);
}

#[test]
fn authconfig_keeps_only_what_is_not_the_default() {
    assert_eq!(model("auth --enableshadow --passalgo sha512").authconfig, None);
    assert_eq!(
        model("auth --useshadow --passalgo=md5").authconfig.unwrap().value,
        ["--passalgo=md5"]
    );
}

#[test]
fn package_sections_merge_and_the_later_line_wins() {
    let kickstart = model(
        "%packages\n@^a\n@ Web Server --optional\n@gone\nvim # editor\n-nano\nkernel >= 6\n%end\n\
         %packages\n@^b\n-@gone\n@Web Server\n-vim\n  nano\nnano\n-iwl*\n%end",
    );
    assert_eq!(kickstart.packages.groups[0].include, GroupInclude::Optional);
    assert_eq!(
        json!(kickstart.summary())["packages"],
        json!({"environment": "b", "groups": ["Web Server"], "excluded_groups": ["gone"],
               "install": ["nano", "kernel >= 6"], "exclude": ["vim", "iwl*"]})
    );
}

#[test]
fn scripts_are_kept_as_written() {
    let body = "#!/bin/bash\n\n%wheel ALL=(ALL) 'ALL\n\techo \"$x\" \\\n%endless\n";
    let kickstart =
        model(&format!("%post --nochroot\n{body}  %end # done\n%pre\n \n%end\n%post\nx\n%end"));
    let [first, second] = &kickstart.scripts[..] else { panic!("{:?}", kickstart.scripts) };
    assert_eq!(
        (first.kind, &*first.body, &*first.interpreter),
        (ScriptKind::Post, body, "/bin/sh")
    );
    assert_eq!((first.chroot, second.chroot, second.span.line()), (false, true, 11));
}

#[test]
fn addons_and_directives_keep_their_words() {
    let kickstart = model(
        "#ksbake --size=10G --name 'a b' # why\n#ksbaked\n%addon kdump --enable\na = b\n%end",
    );
    let [directive] = &kickstart.directives[..] else { panic!("{:?}", kickstart.directives) };
    let words: Vec<_> =
        directive.value.iter().map(|word| (&*word.value, word.span.range())).collect();
    assert_eq!(words, [("--size=10G", 8..18), ("--name", 19..25), ("a b", 26..31)]);
    let addon = &kickstart.addons[0];
    assert_eq!(
        (&*addon.name, &*addon.arguments[0], &*addon.body),
        ("kdump", "--enable", "a = b\n")
    );
}

#[test]
fn shipped_kickstarts_parse_cleanly_without_a_loader() {
    for name in shipped::names() {
        let parsed = parse(&shipped::find(name).unwrap(), &mut |location: &Location| {
            panic!("asked for {location}")
        });
        assert_eq!(messages(&parsed), [""; 0], "{name}");
    }
}

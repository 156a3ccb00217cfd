//! Each mistake gets one message that names its cause, and no message shows a password.

use ksbake_kickstarts::parse_str;

use crate::{assert_only, messages};

#[test]
fn mistakes_are_errors_that_name_the_cause() {
    for (text, cause) in [
        ("timezon UTC", "did you mean `timezone`?"),
        ("Lang C", "did you mean `lang`?"),
        ("--grow", "on one line"),
        ("part / --szie 5", "did you mean `--size`?"),
        ("part / -size=5", "did you mean `--size`?"),
        ("part / --fs=xfs", "short for several"),
        ("part / --size=10G", "whole number of MiB"),
        ("part / --size --grow", "`--size` needs a value"),
        ("part / --grow=yes", "takes no value"),
        ("part --size=5", "write `part MOUNT`"),
        ("part / \\", "cannot continue"),
        ("logvol / --name=a", "needs `--vgname`"),
        ("autopart --type=lmv", "did you mean `lvm`?"),
        ("services --enabled=a, b", "lists without spaces"),
        ("user --name=a --gecos=\"A B", "never closed"),
        ("user --name=a --groups=b(c)", "`name(gid)`"),
        ("rootpw", "lacks a password"),
        ("rootpw abc#def", "cuts the password short"),
        ("rootpw --iscrypted a:b", "colon"),
        ("url --url=a --metalink=b", "exclude each other"),
        ("network --bootproto=static", "needs an address"),
        ("network --ip=192.0.2.300 --netmask=24", "not an IPv4 address"),
        ("network --ip=192.0.2.1 --netmask=255.0.255.0", "not a netmask"),
        ("firewall --port=70000:tcp", "not a port"),
        ("%post\ntrue", "`%post` has no `%end`"),
        ("%packages\n%post\n%end", "`%packages` has no `%end`"),
        ("%end", "closes no section"),
        ("%pots\necho\n%end", "did you mean `%post`?"),
        ("%inclde a\nlang C", "did you mean `%include`?"),
        ("%packages\nvim nano\n%end", "one package"),
        ("%packages\nlang C\n%end", "inside `%packages`"),
        ("%packages\n@core --optinal\n%end", "`--optional`"),
        ("%packages\n-\n%end", "names no package"),
        ("bootloader --append=“a b”", "curly quote"),
        ("part /\u{a0}--grow", "non-breaking space"),
        ("bootloader --append=\"a\u{a0}b\"", "non-breaking space"),
        ("%post\ntrue\n%end\u{a0}", "non-breaking space"),
        ("%packages\nvim\u{200b}\n%end", "invisible character"),
        ("part / –grow", "typographic dash"),
        ("lang C\u{1b}[2J", "control character"),
        ("part / --size=1 \\\n  --grow \\\n  --label=a", "cannot continue"),
        ("%packages\nvim\nlang C\nrootpw a", "`%packages` has no `%end`"),
        ("logvol / --name=a --vgname=b --thin", "needs a pool"),
        ("%certificate --filename=a\n%end", "`--dir`, `--type`"),
    ] {
        assert_only(&parse_str("test.ks", text), "Error", cause);
    }
}

#[test]
fn what_is_no_finished_kickstart_gets_one_error_that_says_what_it_is() {
    for (text, what) in [
        ("lng C\nrootpw '{{ password }}'\nuser --name={{ user }}", "a Jinja template"),
        ("{% if uefi %}\npart /boot/efi\n{% endif %}", "a Jinja template"),
        ("{# A note\n   on two lines #}\nlang C", "a Jinja template"),
        ("%packages\n{{ extra }}\n%end", "a Jinja template"),
        ("timezone <%= @zone %>", "an ERB template"),
        (
            "<%#\nkind: provision\nname: Kickstart default\nmodel: ProvisioningTemplate\n-%>\nlang C",
            "an ERB template",
        ),
        ("user --name=a --password=${var.admin_password}", "a Packer template"),
        ("bootloader --append=\"a ${join(\" \", arguments)}\"", "a Packer template"),
        ("%{ if static ~}\nnetwork\n%{ endif ~}", "a Packer template"),
        ("%post\n%{ for key in keys ~}\n%end", "a Packer template"),
        ("url --url=http://{{ .HTTPIP }}/os", "a Packer template"),
        ("rootpw ${PASSWORD}", "a template for Packer"),
        ("url --url=https://a.example/${version}/os", "a template for Packer"),
        ("${storage}\nlang C", "a template for Packer"),
        ("$SNIPPET('network')", "a Cobbler template"),
        ("%post\n$SNIPPET('post_install')\n%end", "a Cobbler template"),
        ("#if $uefi\nlang C\n#end if", "a Cobbler template"),
        ("url --url=$tree", "a Cobbler template"),
        ("rootpw --iscrypted $default_password_crypted", "a Cobbler template"),
        ("part / --fstype=$type", "a Cobbler template"),
        ("url --url=@TREE-URL@/os", "@NAME@ placeholders"),
        ("# A note\n<!DOCTYPE html>\n<html>\nlang C\n%post\n</html>", "a web page"),
        ("404: Not Found", "a web server's error"),
        (
            "d-i debian-installer/locale string en_US\nd-i passwd/root-login boolean false",
            "a preseed file",
        ),
        ("#cloud-config\nautoinstall:\n  version: 1", "an autoinstall file"),
        ("#cloud-config\nusers:\n  - default", "user data for cloud-init"),
        ("<?xml version=\"1.0\"?>\n<!DOCTYPE profile>\n<profile>", "an AutoYaST profile"),
        ("vmaccepteula\ninstall --firstdisk\nrootpw a\n%firstboot", "VMware ESXi"),
        ("{\n  \"ignition\": {\"version\": \"3.4.0\"}\n}", "an Ignition file"),
        ("name = \"web\"\n[[packages]]\nname = \"vim\"", "a blueprint"),
        ("#!/bin/sh\ndnf -y upgrade", "a script"),
        ("vim\ngit\ntmux", "text without any kickstart command"),
    ] {
        let parsed = parse_str("test.ks", text);
        assert_only(&parsed, "Error", what);
        assert_eq!(parsed.kickstart, Default::default(), "{text}");
    }
}

#[test]
fn what_only_resembles_a_template_or_another_file_is_read() {
    for text in [
        "url --url=https://a.example/${releasever}/$basearch/os",
        "rootpw 'a$b{c$'",
        "bootloader --append='$tuned_params a'",
        "#cloud-config is written below\nlang C",
        "%post\ncat >index.html <<EOF\n<html>\nEOF\necho ${list[0]} ${a:-b}\n#if $a; then\n%end",
        "%post\nrpm -qa --qf '%{name}'\npodman ps --format '{{.Names}}'\n%end",
    ] {
        assert_eq!(messages(&parse_str("test.ks", text)), [""; 0], "{text}");
    }
}

#[test]
fn likely_accidents_are_warnings() {
    for (text, cause) in [
        ("part / --passphrase=x", "no effect without `--encrypted`"),
        ("network --bootproto=dhcp --ip=192.0.2.1", "no effect with DHCP"),
        ("network --hostname=a#b", "even inside a word"),
        ("services --enabled=a\nservices --enabled=b", "replaces the earlier list"),
        ("firewall --ssh\nfirewall --http", "replaces the services"),
        ("bootloader --password=x\nbootloader", "drops the earlier"),
        ("%packages --nocore\n%end\n%packages\n%end", "turns the earlier `--nocore` off"),
        ("# ksbake --size=5G", "without the space"),
        ("%post\n#ksbake --size=5G\n%end", "inside a section"),
        ("bootloader --append=a\nbootloader --append=b", "replaces the kernel arguments of line 1"),
        ("bootloader --append=console=${console}", "a variable of a template"),
        ("rootpw a\nrootpw b", "replaces the root password"),
        ("url --url=a\ncdrom", "replaces the installation source"),
        ("network --hostname=a\nnetwork --hostname=b", "replaces the host name"),
        ("timezone UTC\ntimezone Europe/Oslo", "replaces the time zone"),
        ("%post\necho ${var.name}\n%end", "template"),
        ("%post\necho “a”\necho “b”\n%end", "curly quote"),
        ("%post\necho {{ name }}\n%end", "template"),
    ] {
        assert_only(&parse_str("test.ks", text), "Warning", cause);
    }
}

#[test]
fn one_run_reports_every_problem_and_still_fills_the_model() {
    let parsed = parse_str(
        "test.ks",
        "lng C\npart / --size=x --gorw\n\nlogvol / --name=a --vgname=b --resize",
    );
    let places: Vec<_> = parsed
        .diagnostics
        .iter()
        .map(|diagnostic| diagnostic.span)
        .map(|span| (span.line(), &parsed.sources.text(span)[span.range()]))
        .collect();
    assert_eq!(places, [(1, "lng"), (2, "--size=x"), (2, "--gorw"), (4, "--resize")]);
    assert_eq!(parsed.kickstart.storage.logical_volumes.len(), 1);
}

#[test]
fn passwords_stay_hidden_even_on_lines_with_mistakes() {
    for text in [
        "rootpw hunter2",
        "rootpw my hunter2",
        "rootpw -hunter2",
        "rootpw --hunter2",
        "rootpw x#hunter2",
        "rootpw 'hunter2",
        "rootpw “hunter2”",
        "rootpw\u{a0}hunter2",
        "rootpw=hunter2",
        "rootpw=\"hunter2",
        "rotpw hunter2",
        "#rootpw hunter2",
        "{% if x %}rootpw hunter2{% endif %}",
        "user --name=a --pasword hunter2",
        "user --name=a --pasword=hunter2",
        "user --name=a --password:hunter2",
        "user --name=a --pa hunter2",
        "user --name=a –password hunter2",
        "user --name=a --password -hunter2",
        "user --name=a --password=my hunter2",
        "user --name=“a” --password hunter2",
        "user --name=a --iscrypted=hunter2",
        "sshpw --username=a hunter2",
        "realm join --one-time-password hunter2 example.com",
        "rhsm --activation-key hunter2",
        "url --url=https://me:hunter2@example.com/",
        "url --url=https://me:a/b@hunter2@example.com/",
        "url --url=https://hunter2@example.com/",
        "url --url=https://example.com/?a=b&token=hunter2",
        "url --url=a --proxy me:hunter2@example.com:3128",
        "#ksbake --repo=a=https://me:hunter2@example.com/",
        "%include https://me:hunter2@example.com/a.ks",
        "%post\necho root:hunter2 | chpasswd",
        "%packages\nrootpw hunter2",
    ] {
        let parsed = parse_str("test.ks", text);
        let shown = format!("{:?} {:?}", parsed.sources, messages(&parsed));
        assert!(!shown.contains("hunter2"), "{text}: {shown}");
    }
}

#[test]
fn excerpts_keep_all_that_is_not_secret() {
    let parsed =
        parse_str("test.ks", "user --name=é --password=é --lock\nurl --url=http://a:b@c/d");
    let text = parsed.sources.text(Default::default());
    assert_eq!(text, "user --name=é --password=** --lock\nurl --url=http://***@c/d\n");
}

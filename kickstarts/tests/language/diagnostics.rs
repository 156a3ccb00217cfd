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
        ("rootpw '{{ password }}'", "template"),
        ("rootpw ${PASSWORD}", "template"),
        ("{% if uefi %}", "template"),
        ("timezone <%= @zone %>", "template"),
        ("$SNIPPET('network')", "template"),
        ("part / --fstype=$type", "template"),
        ("url --url=@TREE@", "template"),
        ("%packages\n{{ extra }}\n%end", "template"),
    ] {
        assert_only(&parse_str("test.ks", text), "Error", cause);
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
        ("#if $uefi", "template"),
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
        "lng C\npart / --size=x --gorw\n\nlogvol / --name=a --vgname=b --thin",
    );
    let places: Vec<_> = parsed
        .diagnostics
        .iter()
        .map(|diagnostic| diagnostic.span)
        .map(|span| (span.line(), &parsed.sources.text(span)[span.range()]))
        .collect();
    assert_eq!(places, [(1, "lng"), (2, "--size=x"), (2, "--gorw"), (4, "--thin")]);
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

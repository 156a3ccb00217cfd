//! Checks, entry by entry, that the parser does what the table says.

use std::collections::HashSet;

use super::sections::SECTIONS;
use super::{Command, Opt, Support, Value, commands};
use crate::{Parsed, Severity, parse_str};

/// The shortest valid use of each command that needs more than its name.
const BASES: &[&str] = &[
    "%addon com_redhat_kdump",
    "%certificate --filename=base --dir=/base",
    "auth --enablesssd",
    "authselect select sssd",
    "btrfs / btrfs.01",
    "firstboot --enabled",
    "group --name=base",
    "ignoredisk --drives=base",
    "keyboard us",
    "lang C",
    "logvol / --name=base --vgname=base",
    "module --name=base",
    "part /",
    "repo --name=base",
    "rootpw base",
    "selinux --enforcing",
    "services --enabled=base",
    "sshkey --username=base key",
    "timesource --ntp-server=base",
    "timezone UTC",
    "url --url=base",
    "user --name=base",
    "volgroup base pv.01",
    "xconfig --startxonboot",
];

/// These options have an effect only when they are added to the given line, and not to the base.
const CONTEXTS: &[(&str, &[&str])] = &[
    ("%certificate --filename=base", &["--type"]),
    ("bootloader --password=x", &["--iscrypted"]),
    ("btrfs / --subvol --name=x --parent=y", &["--name", "--parent"]),
    ("btrfs / y --name=x", &["--subvol"]),
    ("clearpart --all", &["--none"]),
    ("firewall --disabled", &["--enabled"]),
    ("firstboot --disabled", &["--enabled"]),
    ("ignoredisk", &["--only-use"]),
    ("logvol / --name=x --vgname=x --poolname=x", &["--thin"]),
    ("logvol / --name=x --vgname=x --poolname=x --thin", &["--poolname"]),
    ("logvol none --name=x --vgname=x --thinpool", &["--chunksize", "--metadatasize", "--profile"]),
    ("network --bondslaves=x", &["--bondopts"]),
    ("network --bridgeslaves=x", &["--bridgeopts"]),
    ("network --ip=192.0.2.9 --netmask=8", &["--bootproto", "--ip", "--netmask"]),
    ("rootpw x --iscrypted", &["--plaintext"]),
    ("selinux --disabled", &["--enforcing"]),
    ("timesource", &["--ntp-pool", "--ntp-disable"]),
    ("url", &["--mirrorlist", "--metalink"]),
    ("user --name=x --password=x", &["--iscrypted"]),
    ("user --name=x --password=x --iscrypted", &["--plaintext"]),
    ("xconfig", &["--startxonboot"]),
];

fn entries() -> impl Iterator<Item = &'static Command> {
    commands().chain(SECTIONS.iter().map(|(header, _)| header))
}

fn is_for(line: &str, command: &Command) -> bool {
    line.split(' ').next() == Some(command.name())
}

fn base(command: &Command) -> &'static str {
    BASES.iter().copied().find(|line| is_for(line, command)).unwrap_or(command.name())
}

fn context(command: &Command, opt: &Opt) -> String {
    let special =
        CONTEXTS.iter().find(|(line, names)| is_for(line, command) && names.contains(&opt.name()));
    let line = special.map_or(base(command), |(line, _)| line);
    let encrypts =
        opt.name() != "--encrypted" && command.options().any(|opt| opt.name() == "--encrypted");
    format!("{line}{}", if encrypts { " --encrypted" } else { "" })
}

fn sample(opt: &Opt) -> String {
    let value = match (opt.name(), opt.value) {
        (_, Value::None) => return String::new(),
        (_, Value::Number(..)) | ("--port", _) => "7",
        (_, Value::Choice(choices)) => choices[0],
        ("--ip" | "--gateway" | "--nameserver", _) => "192.0.2.1",
        ("--netmask", _) => "255.255.0.0",
        ("--ipv6" | "--ipv6gateway", _) => "2001:db8::1",
        ("--bondopts" | "--bridgeopts", _) => "a=b",
        _ => "sample",
    };
    format!("={value}")
}

fn parse(line: &str) -> Parsed {
    let body = if line.starts_with('%') { "\nword\n%end" } else { "" };
    parse_str("test.ks", &format!("{line}{body}"))
}

/// Returns the model of `line` as text, without its spans, which change with every word.
fn meaning(line: &str) -> String {
    let text = format!("{:?}", parse(line).kickstart);
    let mut parts = text.split("Span {");
    let before_first_span = parts.next().unwrap().to_owned();
    parts.fold(before_first_span, |kept, part| kept + part.split_once('}').unwrap().1)
}

fn assert_outcome(support: Support, before: &str, after: &str) {
    let parsed = parse(after);
    let errors: Vec<_> = parsed
        .diagnostics
        .iter()
        .filter(|diagnostic| diagnostic.severity == Severity::Error)
        .collect();
    if let Support::Refused(refusal) = support {
        assert_eq!(errors.len(), 1, "{after}: {errors:?}");
        assert!(errors[0].message.ends_with(refusal.reason), "{after}: {errors:?}");
        assert_eq!(errors[0].help.as_deref(), Some(refusal.remedy), "{after}");
    } else {
        assert!(errors.is_empty(), "{after}: {errors:?}");
        assert_eq!(meaning(before) != meaning(after), support == Support::Applied, "{after}");
    }
}

#[test]
fn each_command_changes_the_model_or_not_as_the_table_says() {
    for command in entries() {
        for name in command.names {
            // `graphical` only undoes `text`.
            let before = if *name == "graphical" { "text\n" } else { "" };
            let line = base(command).replacen(command.name(), name, 1);
            assert_outcome(command.support, before, &format!("{before}{line}"));
        }
    }
}

#[test]
fn each_option_changes_the_model_or_not_as_the_table_says() {
    for command in entries() {
        for opt in command.options() {
            let support =
                if command.support == Support::Applied { opt.support } else { command.support };
            let before = context(command, opt);
            for name in opt.names() {
                assert_outcome(support, &before, &format!("{before} {name}{}", sample(opt)));
            }
            let Some((values, refusal)) = opt.refused_values else { continue };
            for value in values {
                assert_outcome(
                    Support::Refused(refusal),
                    &before,
                    &format!("{before} {}={value}", opt.name()),
                );
            }
        }
    }
}

#[test]
fn removed_commands_warn() {
    for command in commands().filter(|command| command.removed.is_some()) {
        let severities: Vec<_> =
            parse(base(command)).diagnostics.iter().map(|diagnostic| diagnostic.severity).collect();
        assert_eq!(severities, [Severity::Warning], "{}", command.name());
    }
}

#[test]
fn no_secret_option_shows_in_the_sources_or_the_model() {
    for command in commands() {
        for opt in command.options().filter(|opt| opt.value == Value::Secret) {
            for separator in ['=', ' '] {
                let parsed = parse(&format!(
                    "{} {}{separator}'hun ter2'",
                    context(command, opt),
                    opt.name()
                ));
                assert!(!format!("{parsed:?}").contains("ter2"), "{parsed:?}");
            }
        }
    }
}

#[test]
fn no_name_is_listed_twice() {
    let mut names = HashSet::new();
    for command in entries() {
        assert!(command.names.iter().all(|name| names.insert(*name)), "{}", command.name());
        let mut options = HashSet::new();
        assert!(
            command.options().flat_map(Opt::names).all(|name| options.insert(name)),
            "{}",
            command.name()
        );
    }
}

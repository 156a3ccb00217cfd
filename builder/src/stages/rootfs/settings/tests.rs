//! Tests that apply settings to small trees. They cover the settings that need none of the image's programs.

use super::*;
use crate::plan::tests::plan;

/// Runs `step` on a tree that holds only `files`, and returns the text that the file `path` then has.
fn after(step: Step, plan: &Plan, files: &[(&str, &str)], path: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let tree = Tree::new(folder.path());
    files.iter().try_for_each(|(path, text)| tree.write(path, text, 0o644))?;
    step(plan, &tree)?;
    tree.read_text(path)
}

const FILES: [(&str, &str); 4] = [
    ("/etc/chrony.conf", "pool old.example iburst\nmakestep 1 3\n"),
    ("/etc/selinux/config", "# SELINUX= is the mode\nSELINUX=enforcing\n"),
    ("/usr/share/zoneinfo/Europe/Oslo", "TZif of Oslo"),
    (
        "/usr/share/systemd/kbd-model-map",
        "# table\nuk gb pc105 - x\nde-latin1-nodeadkeys de pc105 nodeadkeys x\nru ru,us pc105 - x\n",
    ),
];

#[test]
fn settings_are_written_where_the_distribution_reads_them() {
    #[rustfmt::skip]
    let cases: [(Step, _, _, _, _); 16] = [
        (time::apply, "fedora", "timezone Europe/Oslo", "/etc/localtime", "TZif of Oslo"),
        (time::apply, "fedora", "timezone Europe/Oslo", "/etc/adjtime", "LOCAL"),
        (time::apply, "fedora", "timezone Europe/Oslo --utc", "/etc/adjtime", "UTC"),
        (time::apply, "fedora", "timesource --ntp-server=a.example --nts", "/etc/chrony.conf", "server a.example iburst nts\n\n#pool old.example iburst\nmakestep"),
        (selinux, "fedora", "selinux --permissive", "/etc/selinux/config", "mode\nSELINUX=permissive\nSELINUXTYPE=targeted\n"),
        (locale::apply, "fedora", "lang de_DE", "/etc/locale.conf", "LANG=\"C.UTF-8\""),
        (keyboard::apply, "fedora", "keyboard --xlayouts='cz (qwerty),us'", "/etc/vconsole.conf", "KEYMAP=\"cz-qwerty\""),
        (keyboard::apply, "fedora", "keyboard uk", "/etc/X11/xorg.conf.d/00-keyboard.conf", "\"XkbLayout\" \"gb\""),
        (keyboard::apply, "debian", "keyboard de-latin1-nodeadkeys", "/etc/default/keyboard", "XKBLAYOUT=\"de\"\nXKBVARIANT=\"nodeadkeys\""),
        (keyboard::apply, "debian", "keyboard ru", "/etc/default/keyboard", "XKBLAYOUT=\"ru,us\""),
        (keyboard::apply, "debian", "", "/etc/default/keyboard", "XKBLAYOUT=\"us\""),
        (system_purpose, "fedora", "syspurpose --usage='a \"b\"'", "/etc/rhsm/syspurpose/syspurpose.json", "{\n  \"usage\": \"a \\\"b\\\"\"\n}"),
        (desktop, "fedora", "xconfig --defaultdesktop=GNOME", "/etc/sysconfig/desktop", "DESKTOP=GNOME\n"),
        (certificates, "fedora", "%certificate --filename=a.pem --dir=/etc/new\ntext\n%end", "/etc/new/a.pem", "text\n"),
        (network::apply, "fedora", "network --hostname=web.example", "/etc/hostname", "web.example\n"),
        (network::apply, "debian", "network --hostname=web.example", "/etc/hosts", "127.0.1.1\tweb.example web\n"),
    ];
    for (step, distro, lines, path, expected) in cases {
        let text = after(step, &plan(distro, lines), &FILES, path).unwrap();
        assert!(text.contains(expected), "{lines}: {path} holds\n{text}");
    }
}

#[test]
fn what_the_image_lacks_is_bad_input() {
    let cases: [(Step, _, _); 4] = [
        (time::apply, "timezone Europe/Paris", "no time zone Europe/Paris"),
        (keyboard::apply, "keyboard xx", "no keymap xx"),
        (firewall::apply, "firewall --service=htp", "knows no service"),
        (services::apply, "services --enabled=a,b.timer", "has a.service, b.timer"),
    ];
    for (step, lines, cause) in cases {
        let error =
            after(step, &plan("fedora", lines), &[("/usr/lib/kbd/keymaps/us.map", "")], "/")
                .unwrap_err();
        assert!(error.to_string().contains(cause), "{lines}: {error}");
        assert_eq!(crate::error::exit_code(&error), 2, "{lines}");
    }
}

#[test]
fn debian_lists_locales_with_and_without_their_character_set() {
    let supported = "de_DE.UTF-8 UTF-8\nde_DE ISO-8859-1\nen_IN UTF-8\nsr_RS@latin UTF-8\n";
    let cases = [
        ("de_DE.UTF-8", Some("de_DE.UTF-8 UTF-8")),
        ("de_DE.ISO-8859-1", Some("de_DE ISO-8859-1")),
        ("en_IN.UTF-8", Some("en_IN UTF-8")),
        ("sr_RS.UTF-8@latin", Some("sr_RS@latin UTF-8")),
        ("xx_YY.UTF-8", None),
    ];
    for (locale, expected) in cases {
        assert_eq!(locale::supported_line(supported, locale), expected);
    }
}

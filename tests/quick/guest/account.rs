//! Tests when a new machine asks for an account, and what it makes of the answers.

use super::Machine;

/// The accounts of a Debian server on which root is locked.
const NEW_MACHINE: &str = r#"rm -rf /etc/{ssh,sssd,systemd} /var/{root,home}; mkdir -p /etc/ssh/sshd_config.d /var/{root,home}/.ssh /var/lib/ksbake
    printf '%s\n' root:x:0:0:root:/var/root:/bin/bash sshd:x:989:65534::/run/sshd:/usr/sbin/nologin >/etc/passwd
    printf '%s\n' 'root:!*:20000:0:99999:7:::' 'sshd:!:20000::::::' >/etc/shadow
    printf '#AuthorizedKeysCommand none\nAuthorizedKeysFile\t.ssh/authorized_keys\n' >/etc/ssh/sshd_config
    echo 'AuthorizedKeysCommand /usr/bin/userdbctl ssh-authorized-keys %u' >/etc/ssh/sshd_config.d/20-systemd-userdb.conf
    touch /var/lib/ksbake/account /var/root/.ssh/authorized_keys
    user() { echo "me:x:1000:1000::/var/home:${2:-/bin/bash}" >>/etc/passwd; echo "me:$1:20000::::::" >>/etc/shadow; }
    account() { bash /usr/libexec/ksbake/account.sh "$@"; }"#;

#[test]
fn it_asks_only_if_there_is_no_sign_of_another_way_in() {
    let Some(machine) = Machine::new() else { return };
    for (change, asks) in [
        ("true", true),
        ("user '!$6$a$b'", true),
        ("user '$6$a$b' /usr/sbin/nologin", true),
        ("echo '# none' >/var/root/.ssh/authorized_keys", true),
        ("user '$6$a$b'", false),
        ("user ''", false),
        ("user '!'; echo ssh-ed25519 AAAA >/var/home/.ssh/authorized_keys", false),
        ("echo ssh-ed25519 AAAA >/var/root/.ssh/authorized_keys", false),
        ("echo TrustedUserCAKeys /etc/ssh/ca.pub >/etc/ssh/sshd_config.d/ca.conf", false),
        (
            "echo 'AuthorizedKeysFile .ssh/authorized_keys /etc/keys/%u' >/etc/ssh/sshd_config",
            false,
        ),
        ("mkdir /etc/sssd; touch /etc/sssd/sssd.conf", false),
        (
            "d=/etc/systemd/system/serial-getty@ttyS0.service.d; mkdir -p $d; echo ExecStart=agetty --autologin root >$d/a.conf",
            false,
        ),
    ] {
        let run = machine.run(&format!("{NEW_MACHINE}\n{change}; account is-needed"));
        assert_eq!((run.code, &*run.stderr), (Some((!asks).into()), ""), "{change}");
    }
}

#[test]
fn the_dialogue_goes_on_until_it_has_a_usable_name_and_password() {
    let Some(machine) = Machine::new() else { return };
    let answer = |lines: &str, before: &str| {
        machine.output(&format!(
            r#"{NEW_MACHINE}
            for name in useradd usermod systemctl; do stand_in $name 'echo "${{0##*/}} $*" >>/tmp/calls'; done
            stand_in sudo ''
            stand_in chpasswd 'cat >>/tmp/calls; sed -i "s/^root:[^:]*/root:hash/" /etc/shadow'
            {before}
            printf '%s\n' {lines} | account ask >/dev/null; cat /tmp/calls; ls /var/lib/ksbake | grep -c account || true"#
        ))
    };
    let end =
        "systemctl start --no-block getty.target\nsystemctl stop --no-block ksbake-account@*\n0";

    assert_eq!(
        answer(r"-x 'a b' sshd admin one two admin '' '' admin ' a:$b\ ' ' a:$b\ '", ""),
        format!(
            "useradd --create-home --shell /bin/bash admin\nusermod --append --groups wheel admin\nadmin: a:$b\\ \n{end}"
        )
    );
    assert_eq!(answer("root pass pass", ""), format!("root:pass\n{end}"));
    // A prompt that is still open makes nothing once someone can log in.
    assert_eq!(answer("admin pass pass", "user hash"), end);
}

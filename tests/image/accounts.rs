//! Compares the accounts that ksbake writes with those that the image's own useradd makes.

use std::fs;

use crate::workshop::{Workshop, data};

const DISK: &str = "part / --size=2000 --fstype=ext4";

/// Each command of a kickstart, and the commands of shadow-utils that do the same.
const ACCOUNTS: [(&str, &str); 12] = [
    ("group --name=plain", "groupadd plain"),
    ("group --name=fixed --gid=1002", "groupadd -g 1002 fixed"),
    ("user --name=first", "add -U first"),
    ("user --name=second --groups=sudo,plain,sudo", "add -U -G sudo,plain second"),
    ("user --name=third --gecos='Zoë, 1' --shell=/bin/sh", "add -U -c 'Zoë, 1' -s /bin/sh third"),
    (
        "user --name=high --uid=5000 --groups=new(4000)",
        "groupadd -g 4000 new; add -U -u 5000 -G new high",
    ),
    ("user --name=low --uid=500", "add -U -u 500 low"),
    ("user --name=beyond --uid=70000", "add -U -u 70000 beyond"),
    ("user --name=member --gid=1002", "add -g 1002 member"),
    (
        "user --name=own --gid=6000 --homedir=/srv/deep/own",
        "groupadd -g 6000 own; add -g 6000 -d /srv/deep/own own",
    ),
    ("user --name=plain", "add -g plain plain"),
    ("user --name=last --groups=later", "groupadd later; add -U -G later last"),
];

/// These settings are Fedora's, and give the skeleton a folder and links.
const OTHER_DEFAULTS: &str = "%pre-install
cd /mnt/sysroot; mkdir -p etc/default etc/skel/.config etc/dpkg/dpkg.cfg.d
echo force-confold >etc/dpkg/dpkg.cfg.d/keep
printf 'CREATE_MAIL_SPOOL=yes\\nINACTIVE=30\\n' >etc/default/useradd
echo a >etc/skel/.config/file; chmod 640 etc/skel/.config/file
ln -s /etc/skel/.config/file etc/skel/inside; ln -s /etc/motd etc/skel/outside
%end";

/// Builds up to the end of a `%post` that runs `script`, and returns what that has printed.
fn printed_by(shop: &Workshop, lines: &str, script: &str) -> String {
    let post = format!("%post --erroronfail\nset -e; echo @@\n{script}\necho @@; exit 77\n%end");
    let kickstart = shop.small_kickstart(&format!("{DISK}\n{lines}\n{post}"));
    shop.build(kickstart, &["--no-test"]).exits(1).says("exit status: 77");
    shop.read("out/image.failed/image.log").split("\n@@\n").nth(1).unwrap().to_owned()
}

fn compare_with_useradd(shop: &Workshop, settings: &str) -> String {
    let describe = fs::read_to_string(data("describe-accounts.sh")).unwrap();
    let (lines, commands): (Vec<_>, Vec<_>) = ACCOUNTS.into_iter().unzip();
    let add = r#"add() { useradd -m -s /bin/bash "$@" 2>/dev/null; }"#;

    let ours = printed_by(shop, &format!("{settings}\n{}", lines.join("\n")), &describe);

    shop.write("ours", &ours);
    shop.write(
        "theirs",
        printed_by(shop, settings, &format!("{add}\n{}\n{describe}", commands.join("\n"))),
    );
    shop.shell("diff ours theirs");
    ours
}

#[test]
fn users_and_groups_are_what_useradd_makes() {
    let Some(shop) = Workshop::open("accounts") else { return };

    assert!(compare_with_useradd(&shop, "").contains("/home/last/.bashrc f 644 "));
}

#[test]
#[ignore = "two whole installations"]
fn users_follow_the_images_own_defaults() {
    let Some(shop) = Workshop::open("account-defaults") else { return };

    let accounts = compare_with_useradd(&shop, OTHER_DEFAULTS);

    assert!(
        accounts.contains("/var/mail/last f 660 ")
            && accounts.contains(" /home/last/.config/file\n")
    );
}

#[test]
fn each_of_many_users_gets_their_own_password() {
    let Some(shop) = Workshop::open("many-users") else { return };
    let user = |number| format!("user --name=user{number} --password='pass:{number} ü'\n");
    let lines = String::from_iter((0..70).map(user)) + "user --name=held --password=S3CRET --lock";
    let check = r#"pwck -rq; grpck -r; grep -c '^held:!\$' /etc/shadow
        perl -F: -ne 'print "$1 " if $F[0] =~ /^user(\d+)/ and crypt("pass:$1 ü", $F[1]) eq $F[1]' /etc/shadow | wc -w"#;

    assert_eq!(printed_by(&shop, &lines, check), "1\n70");
}

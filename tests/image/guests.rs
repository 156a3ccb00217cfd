//! Boots guests that differ from the usual one: with SELinux, with a systemd as old as Enterprise
//! Linux 9's, with the newest packages, and with a kernel that crashes.

use crate::workshop::{CHAIN, REPOSITORY, Workshop, data, passed};

#[test]
#[ignore = "a longer VM scenario"]
fn debian_with_selinux_boots_enforcing_with_every_label_in_place() {
    let Some(shop) = Workshop::open("selinux") else { return };
    let lines = "selinux --enforcing\nuser --name=admin\npart /boot --size=300 --fstype=ext4\n\
        part / --size=2000 --fstype=xfs\n%post\necho made >/etc/from-post\n%end";

    shop.build(shop.small_kickstart(lines), &["--no-test", "--compression=zstd"]).exits(0);

    let run = shop.test(&["--run", &data("labels-check.sh")]).exits(0);
    passed(passed(run, CHAIN), "script account").prints("enforcing, with no relabel");
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_guest_with_systemd_252_is_tested_like_any_other() {
    let Some(shop) = Workshop::open("bookworm") else { return };
    shop.write(
        "test.ks",
        "#ksbake --distro=debian --releasever=bookworm\nbootloader --append=console=ttyS0\nautopart\n\
         %packages --exclude-weakdeps\nlinux-image-cloud-amd64\nopenssh-server\n%end",
    );

    let run = shop.build("test.ks", &["--compression=zstd"]).exits(0);

    passed(passed(run, CHAIN), "units services dhcp sshd").prints("systemd-stub 252");
}

#[test]
#[ignore = "a longer VM scenario"]
fn debian_testing_measures_its_boot_and_takes_any_password_field() {
    let Some(shop) = Workshop::open("forky") else { return };
    let md5 = "$1$abcdefgh$irWbblnpmw.5z7wgBnprh0";
    shop.write(
        "test.ks",
        format!(
            "%include {REPOSITORY}/kickstarts/debian/server-vm.ks\nrootpw --iscrypted --lock locked\n\
             user --name=old --iscrypted --password={md5}\nuser --name=word --iscrypted --password=S3CRET\n\
             %post --nochroot\ngrep -Fc -e 'root:!*:' -e 'old:{md5}:' -e 'word:*:' /mnt/sysroot/etc/shadow | sed 's/^/fields: /'\n%end"
        ),
    );
    shop.shell("openssl genrsa -out pcr.key 2048");

    let run = shop.build("test.ks", &["--releasever=forky", "--pcr-key=pcr.key"]).exits(0);

    passed(passed(run, CHAIN), "units services")
        .prints("after enter-initrd:leave-initrd:sysinit:ready");
    assert!(shop.read("out/image.log").contains("fields: 3\n"));
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_emulated_guest_that_crashes_gets_one_more_boot_on_one_processor() {
    let Some(shop) = Workshop::open("crash") else { return };
    let kickstart = shop.small_kickstart("part / --size=2000 --fstype=ext4");
    shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0);
    let crash_if = |condition: &str| {
        let script = format!("#!/bin/sh\nif {condition}; then echo c >/proc/sysrq-trigger; fi\n");
        shop.write("crash.sh", script);
        shop.test(&["--firmware=bios", "--run=crash.sh"])
    };

    let run = crash_if("true").exits(1).prints("FAIL  boot");

    let is_emulated = run.stderr.contains("the VM is emulated");
    assert_eq!(run.stderr.matches("booting again").count(), usize::from(is_emulated));
    if is_emulated {
        passed(crash_if("[ $(nproc) = 2 ]").exits(0), "boot script").prints("after a crash on two");
    }
}

//! Runs ksbake on other kinds of host, which are imitated in a mount namespace or run from a tree.

use std::process::Command;

use crate::support::{Run, have};
use crate::workshop::{CHAIN, Workshop, common, data, passed};

/// Runs shell `commands` in a mount namespace, where `/etc` and `/usr` can be changed without harm.
fn on_changed_host(shop: &Workshop, commands: &str) -> Run {
    let script = format!(
        r#"layers=$(mktemp -d -p "$PWD")
        for top in etc usr; do
            mkdir "$layers"/$top "$layers"/$top.work
            mount -t overlay -o "lowerdir=/$top,upperdir=$layers/$top,workdir=$layers/$top.work" none /$top
        done
        ksbake() {{ {:?} "$@"; }}
        {commands}"#,
        env!("CARGO_BIN_EXE_ksbake")
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "bash", "-euc", &script]).current_dir(&shop.folder);
    Run::of(command.env("XDG_DATA_HOME", common("keys")).env("KSBAKE_CACHE_DIR", &shop.cache))
}

#[test]
fn a_shim_of_the_2023_ca_boots_with_qemu_in_libexec_and_firmware_in_qcow2() {
    let Some(shop) = Workshop::open("other-host").filter(|_| have(&["sbverify"])) else { return };
    let kickstart = shop.small_kickstart(
        "part / --size=2000 --fstype=ext4\n%post --erroronfail\n\
         sbattach --signum 1 --remove /usr/lib/shim/shimx64.efi.signed\n\
         sbverify --list /usr/lib/shim/shimx64.efi.signed >/tmp/signers\n\
         grep 'UEFI CA 2023' /tmp/signers && ! grep 'UEFI CA 2011' /tmp/signers\n%end",
    );

    let run = on_changed_host(
        &shop,
        &format!(
            ". {:?}; ksbake doctor; ksbake build {kickstart} --name image --compression zstd",
            data("enterprise-host.sh")
        ),
    );

    passed(run.exits(0), CHAIN).prints("--xml ./os/nvram/@format=qcow2");
    assert!(shop.read("out/image.log").contains("+ /usr/libexec/qemu-kvm "));
    shop.shell("qemu-img check -f qcow2 out/image.vars.fd");
    shop.ksbake(&["audit", "out/image.qcow2"]).exits(0).prints("Microsoft UEFI CA 2023");
}

#[test]
fn a_host_whose_apt_knows_no_mirror_installs_from_the_default_one() {
    let Some(shop) = Workshop::open("no-mirror") else { return };
    // The missing package ends the build as soon as the base system is installed.
    let kickstart = shop.small_kickstart("autopart\n%packages\nno-such-package\n%end");
    let hide_mirrors = "rm -rf /etc/apt/sources.list /etc/apt/sources.list.d";

    let build = format!("{hide_mirrors}; ksbake build {kickstart} --no-test --cache-dir cache");
    let run = on_changed_host(&shop, &build).exits(2);

    run.says("[packages] choosing packages").says("no-such-package");
}

#[test]
fn doctor_names_only_packages_that_the_hosts_repositories_have() {
    let Some(shop) = Workshop::open("doctor") else { return };
    let remove = "rm -f /usr/bin/{qemu-system-x86_64,mmdebstrap} /usr/libexec/qemu-kvm";
    let enterprise = format!(
        r#"{remove}; echo 'ID=almalinux' >/etc/os-release; echo 'ID_LIKE="rhel centos fedora"' >>/etc/os-release
        rm -f /usr/bin/dnf; printf '#!/bin/sh\necho bash; echo qemu-kvm-core' >/usr/bin/dnf; chmod +x /usr/bin/dnf"#
    );

    let run = on_changed_host(&shop, &format!("{enterprise}; ksbake doctor")).exits(1);

    run.prints("sudo dnf install qemu-kvm-core\n")
        .prints("mmdebstrap")
        .prints("look for them in EPEL");
    if have(&["apt-get"]) {
        let advice = on_changed_host(&shop, &format!("{remove}; ksbake doctor")).exits(1).stdout;
        let names = advice.split("apt-get install ").nth(1).unwrap().lines().next().unwrap();
        assert!(names.contains("qemu-system-x86"), "{advice}");
        shop.shell(&format!("apt-get install --simulate {names}"));
    }
}

#[test]
fn what_cannot_work_on_a_host_is_refused_before_any_download() {
    let Some(shop) = Workshop::open("refused-early") else { return };
    // Like AppArmor's profile, this bwrap starts its programs without capabilities.
    let ubuntu = r#"mv /usr/bin/bwrap /usr/bin/bwrap.real
        printf '#!/bin/bash\nexec bwrap.real "${@/--cap-add/--cap-drop}"' >/usr/bin/bwrap; chmod +x /usr/bin/bwrap
        mkdir -p /etc/apparmor.d; touch /etc/apparmor.d/bwrap-userns-restrict"#;
    // ramfs keeps no labels, and this mkfs is too old to be shown them in any other way.
    let no_labels = r#"mkdir -p cache; mount -t ramfs none cache; export KSBAKE_CACHE_DIR=cache
        printf '#!/bin/sh\necho mkfs.xfs version 6.15.0' >/usr/sbin/mkfs.xfs"#;
    let doctor = on_changed_host(&shop, &format!("{ubuntu}; ksbake doctor"));
    doctor.exits(1).prints("apparmor_parser --remove").never_says("[packages]");
    let cases = [
        (ubuntu, "build debian-server", "AppArmor denies capabilities"),
        (
            no_labels,
            "build fedora-server --releasever 43",
            "xfs needs mkfs.xfs 6.17 or later, with fakeroot",
        ),
    ];
    for (change, command, cause) in cases {
        let run = on_changed_host(&shop, &format!("{change}; ksbake {command}"));
        run.exits(1).says(cause).never_says("[packages]");
    }
}

#[test]
#[ignore = "a longer VM scenario"]
#[cfg(feature = "libvirt")]
fn debian_testing_builds_tests_and_imports_the_debian_server() {
    let Some(shop) = Workshop::open("testing") else { return };
    let Some(host) = crate::libvirt::host::Host::start_testing(&shop) else { return };

    let run = host.run_online("ksbake build debian-server --name image").exits(0);

    passed(passed(run, CHAIN), "units services dhcp sshd ssh-login firewall guest-agent");
    host.output(&format!("{} --name vm --wait", crate::libvirt::IMPORT));
    let vm = host.vm("vm", "root");
    vm.wait_for_boot();
    assert!(vm.running_kernel().ends_with("-amd64"));
}

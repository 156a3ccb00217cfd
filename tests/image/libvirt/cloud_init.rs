//! Sets machines up through cloud-init, by `import --user-data` and by virt-install.

use super::encrypted::{self, IS_BOUND};
use super::host::Host;
use super::{IMPORT, SECURE_BOOT};
use crate::workshop::{REPOSITORY, Workshop, data, documented};

#[test]
#[ignore = "a longer VM scenario"]
fn virt_install_passes_a_key_and_each_first_boot_job_is_done_once() {
    let Some(shop) = Workshop::open("cloud-init") else { return };
    let Some(host) = Host::start_admins(&shop) else { return };
    shop.build("debian-server-cloud", &["--no-test", "--compression=zstd"]).exits(0);

    // The VM gets one processor for the same reason as in `IMPORT`.
    host.output(
        &documented("importing", "## cloud-init under virt-install")
            .replace("--vcpus 2", "--vcpus 1"),
    );

    let vm = host.vm("web", "debian");
    vm.wait_for_boot();
    let found = vm.output(&format!(
        "{SECURE_BOOT} >&2\n{}",
        std::fs::read_to_string(data("cloud-init-check.sh")).unwrap()
    ));
    assert_eq!(found, "/dev/tpm0\n19G\ndebian\nconnected");
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_encrypted_machine_takes_user_data_from_the_import_and_from_nobody_later() {
    let Some(shop) = Workshop::open("user-data") else { return };
    let Some(host) = Host::start(&shop) else { return };
    encrypted::build(
        &shop,
        &format!(
            "%include {REPOSITORY}/kickstarts/debian/cloud-init.ks\n#ksbake --size=1820M\nrootpw --allow-ssh public\nnetwork --nameserver=192.0.2.53"
        ),
    );
    shop.write("user-data", "\u{feff}#cloud-config\r\nruncmd:\r\n  - echo S3CRET >>/root/ran\r\n");
    let options =
        "--name vm --encrypt --strict --recovery-key-file key --hostname web.example --user admin";

    host.run(&format!("{IMPORT} {options} --user-data user-data")).exits(0).never_says("warning");

    let vm = host.vm("vm", "admin");
    vm.wait_for_boot();
    let state = "cat /root/ran /proc/sys/kernel/hostname; ls /home";
    assert_eq!(vm.output(state), "S3CRET\nweb.example\nadmin");
    vm.run("sshd -T -C user=root; cat /etc/resolv.conf; ls /etc/NetworkManager/system-connections")
        .prints("passwordauthentication no")
        .prints("nameserver 192.0.2.53")
        .never_says("cloud-init-");
    host.run("virsh dumpxml vm | grep -E 'S3CRET|ksbake.(user|hostname)'").exits(1);
    vm.power_off();

    host.output(
        r#"seed=/var/lib/libvirt/images/vm-cidata.img; test $(stat -c %a $seed) = 600
        echo 'instance-id: other' >meta-data; printf '#cloud-config\nbootcmd: [echo intruder >>/root/ran]\n' >user-data
        mcopy -o -i $seed meta-data user-data ::; virsh start vm"#,
    );
    vm.wait_for_boot();
    assert_eq!(vm.output(state), "S3CRET\nweb.example\nadmin");
    vm.run("ksbake-boot status").prints(IS_BOUND);
}

//! Tests when the hooks start `ksbake-boot`.

use super::Machine;

#[test]
fn a_kernel_that_is_added_to_an_image_before_its_first_boot_leaves_no_key_in_it() {
    let Some(machine) = Machine::new() else { return };
    let hook = "stand_in ksbake-boot 'echo $1'; sh /usr/libexec/ksbake/update-hook.sh 2>&1";

    assert_eq!(machine.output(&format!("touch /var/lib/ksbake/first-boot; {hook}")), "");
    assert_eq!(machine.output(&format!("mkdir -p /run/systemd/system; {hook}")), "update");
}

#[test]
fn dkms_gets_the_machine_key_if_there_is_one_and_it_has_no_other() {
    let Some(machine) = Machine::new() else { return };
    for (commands, key) in [
        ("stand_in ksbake-boot false", "none"),
        ("stand_in ksbake-boot true; mok_signing_key=/root/own", "/root/own"),
        ("stand_in ksbake-boot true", "/var/lib/ksbake/key/key.pem"),
    ] {
        let read = ". /usr/libexec/ksbake/dkms.sh; echo ${mok_signing_key:-none}";
        assert_eq!(machine.output(&format!("{commands}; {read}")), key);
    }
}

#[test]
fn the_stand_in_for_dpkg_deb_lets_its_reader_leave_the_end_of_an_archive_unread() {
    let folder = crate::fixture::Folder::new();
    folder.write("dpkg-deb", include_str!("../../../builder/src/stages/rootfs/files/dpkg-deb.sh"));
    folder.shell("install -D dpkg-deb bin/dpkg-deb; touch a.deb; truncate -s 1M a.deb.tar");

    let read = folder.shell("$PWD/bin/dpkg-deb --fsys-tarfile a.deb | head -c 3");

    assert_eq!(read, "\0\0\0");
}

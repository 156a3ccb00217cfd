//! Tests how DKMS and akmods get the machine's key. `tests/image/libvirt/own_module.rs` runs the real DKMS.

use super::Machine;

#[test]
fn dkms_gets_the_machine_key_unless_an_import_is_about_to_bring_it() {
    let Some(machine) = Machine::new() else { return };
    let key_after = |commands: &str| {
        machine.output(&format!(
            "{commands}; . /usr/libexec/ksbake/dkms.sh; echo ${{mok_signing_key:-none}}"
        ))
    };
    let import = "mkdir -p /run/credentials/@system; touch /run/credentials/@system/ksbake.import /var/lib/ksbake/import";

    assert_eq!(key_after(import), "none");
    assert_eq!(key_after("test ! -e /var/lib/ksbake/key; mok_signing_key=/root/own"), "/root/own");
    assert_eq!(key_after("rm /var/lib/ksbake/import"), "/var/lib/ksbake/key/key.pem");
    machine.output("test -s /var/lib/ksbake/key/cert.der");
}

#[test]
fn akmods_gets_the_machine_key_unless_its_own_is_trusted() {
    let Some(machine) = Machine::new() else { return };
    // These are the files that kmodgenca makes.
    let own_key = "echo own >private/host_1.priv; echo own certificate >certs/host_1.der
        ln -s host_1.priv private/private_key.priv; ln -s host_1.der certs/public_key.der";
    let enrolled =
        format!("{own_key}; cp certs/host_1.der /sys/firmware/efi/mok-variables/MokListRT");
    for (commands, expected) in [
        ("true", "machine 640"),
        (own_key, "machine 640"),
        (&enrolled, "own"),
        ("echo own >private/private_key.priv", "own"),
    ] {
        let used = machine.output(&format!(
            "echo akmods:x:0: >/etc/group; rm -rf /etc/pki/akmods; mkdir -p /etc/pki/akmods/{{certs,private}}
            cd /etc/pki/akmods; {commands}
            ksbake-boot update
            if cmp -s private/private_key.priv /var/lib/ksbake/key/key.pem && cmp certs/public_key.der /var/lib/ksbake/key/cert.der
            then stat -L -c 'machine %a' private/private_key.priv; else cat private/private_key.priv; fi"
        ));
        assert_eq!(used, expected, "{commands}");
    }
}

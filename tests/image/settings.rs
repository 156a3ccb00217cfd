//! Builds one small image with every setting, each kind of script, and a unit that fails.

use std::fs;

use crate::workshop::{CHAIN, Workshop, data, passed};

#[test]
fn settings_and_scripts_arrive_and_a_failing_unit_fails_the_smoke_test() {
    let Some(shop) = Workshop::open("settings") else { return };
    // The file is saved as Windows does it: UTF-16 with a byte-order mark and CRLF, and no final
    // line end.
    let text = fs::read_to_string(data("settings.ks")).unwrap().trim_end().replace('\n', "\r\n");
    let units = format!("\u{feff}{text}");
    shop.write(
        "mes fichiers/réglages.ks",
        units.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    let kickstart = shop.small_kickstart("%include 'mes fichiers/réglages.ks'");

    let run = shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0);

    let run = run.says("a failure without --erroronfail").says("stood in for grub2-install");
    run.says("holds private keys").says("\n  /root/deploy\n").never_says("S3CRET");
    assert!(!shop.read("out/image.log").contains("S3CRET"));
    let check = data("settings-check.sh");
    let run = shop
        .test(&["--disk-bus=virtio-scsi", "--run", &check, "--junit=checks.xml", "--waive=looping"])
        .exits(1);
    passed(passed(run, CHAIN), "script swap dhcp sshd cloud-init")
        .prints("FAIL  units")
        .prints("broken.service has failed\n")
        .prints("looping.service is in a restart loop")
        .prints("| its own words");
    assert!(shop.read("checks.xml").contains("<failure message=\"broken.service has failed"));
}

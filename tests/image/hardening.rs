//! Builds the images that hardened kickstarts ask for: one that OpenSCAP remediates, and one in FIPS mode.

use crate::support::http;
use crate::workshop::{CHAIN, Workshop, data, passed};

const DISK: &str = "part /boot --size=512 --fstype=ext4\npart / --size=2500 --fstype=ext4";

#[test]
#[ignore = "a longer VM scenario"]
fn openscap_remediates_the_image_and_its_report_is_an_output() {
    let Some(shop) = Workshop::open("oscap") else { return };
    // Debian's content for a release comes with the next one.
    let guide = format!("{}/usr/share/xml/scap/ssg/content", shop.peer_tools());
    let digest = shop.shell(&format!("tar -C {guide:?} -czf content.tar.gz ssg-debian13-ds.xml; sha256sum content.tar.gz | cut -c -64"));
    let url = http::serve_folder(&shop.folder);
    let build = |settings: &str| {
        let lines = format!("{DISK}\n%addon org_fedora_oscap\n{settings}\n%end");
        shop.build(shop.small_kickstart(&lines), &["--compression=zstd"])
    };
    let fetched = |digest: &str, profile: &str| {
        format!(
            "content-type = archive\ncontent-url = {url}/content.tar.gz\ncontent-path = ssg-debian13-ds.xml\n\
             fingerprint = {digest}\nprofile = {profile}"
        )
    };

    build(&fetched(&"0".repeat(64), "standard")).exits(1).says("does not have the fingerprint");
    build(&fetched(digest.trim(), "stig")).exits(1).says("cis_level1_server");
    let run =
        build(&fetched(digest.trim(), "xccdf_org.ssgproject.content_profile_standard")).exits(0);

    passed(run, CHAIN).says("were fixed").prints("out/image.oscap.html");
    let (results, report) = (shop.read("out/image.oscap.xml"), shop.read("out/image.oscap.html"));
    assert!(results.contains("<result>fixed</result>") && report.contains("rule-result-fixed"));
    assert!(!results.contains("<target-address>") && !results.contains("ethernet:MAC"));
    assert!(
        shop.shell("cd out; sha256sum --check image-CHECKSUM").contains("image.oscap.html: OK")
    );
    shop.write("check.sh", "sshd -T | grep -x 'permitrootlogin no' && test -s /root/openscap_data/eval_remediate_report.html");
    shop.test(&["--firmware=bios", "--run=check.sh"]).prints("pass  script");
}

#[test]
#[ignore = "a longer VM scenario"]
fn dracuts_fips_check_finds_the_kernel_under_a_uki() {
    let Some(shop) = Workshop::open("fips") else { return };
    let kickstart = shop.small_kickstart(&format!("{DISK}\n%include {}", data("fips.ks")));

    shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0).says("boot=UUID=");

    shop.write(
        "check.sh",
        "grep -x 1 /proc/sys/crypto/fips_enabled && journalctl --boot | grep 'vmlinuz.*: OK'",
    );
    passed(passed(shop.test(&["--run=check.sh"]), CHAIN), "script");
}

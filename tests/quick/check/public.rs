//! Checks the public kickstarts in `../shared/kickstarts`, if that folder exists.

use std::path::Path;

use super::{can_run_scripts, check_in, json};
use crate::support::public_kickstart;

/// Patterns of the x86-64 files for EL 9, EL 10 and Fedora, with the distribution that builds them.
const SETS: [(&str, &str); 9] = [
    ("almalinux/almalinux-9.*x86_64*", "almalinux"),
    ("almalinux/almalinux-10.*x86_64*", "almalinux"),
    ("centos/CentOS-*9-*", "centos"),
    ("centos/CentOS-*10-*", "centos"),
    ("scap/ssg-rhel9-*", "almalinux"),
    ("fedora/f*/*.ks", "fedora"),
    ("virt-builder/fedora-*", "fedora"),
    ("virt-builder/centosstream-9.ks", "centos"),
    ("virt-builder/rhel-[19]*", "rhel"),
];
/// Files whose names hold one of these are for another architecture, which `arch.rs` checks, or are parts of other
/// kickstarts.
const LEFT_OUT: [&str; 4] = ["aarch64", "fedora-repo", "fedora-disk-base", "fedora-minimal-common"];

#[test]
fn all_but_the_documented_few_get_a_plan() {
    let Some(top) = public_kickstart("").filter(|_| can_run_scripts()) else { return };
    let (mut count, mut refused) = (0, Vec::new());
    for (pattern, distro) in SETS {
        for file in glob::glob(&format!("{top}{pattern}")).unwrap().flatten() {
            let (path, name) =
                (file.to_str().unwrap(), file.file_name().unwrap().to_str().unwrap());
            if LEFT_OUT.iter().any(|part| name.contains(part)) {
                continue;
            }
            let below = path.split("kickstarts/").last().unwrap();
            let release =
                below.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty());
            let options = ["--run-pre", "--distro", distro, "--releasever", release.unwrap()];
            count += 1;
            if check_in(file.parent().unwrap(), name, &options).code != Some(0) {
                refused.push(name.to_owned());
            }
        }
    }
    assert_eq!(
        (count, refused.join(" ")),
        (53, "fedora-iot.ks rhel-10.2.ks rhel-9.8.ks".to_owned())
    );
}

#[test]
fn the_layout_of_almalinux_comes_out_as_its_pre_asks() {
    let file = public_kickstart("almalinux/almalinux-9.gencloud-x86_64.ks");
    let Some(file) = file.filter(|_| can_run_scripts()) else { return };

    let report = json(&check_in(Path::new("/"), &file, &["--run-pre", "--json"]).exits(0));

    let partitions = report["plan"]["layout"]["partitions"].as_array().unwrap().iter();
    let found: Vec<_> = partitions
        .map(|partition| {
            (partition["name"].as_str().unwrap(), partition["start"].as_u64().unwrap() >> 20)
        })
        .collect();
    assert_eq!(
        found,
        [("biosboot", 1), ("EFI System Partition", 2), ("boot", 202), ("root", 1226)]
    );
}

//! Tests `%pre` scripts, and the includes that they write.

use super::{DEBIAN, can_run_scripts, check, plan};

const WRITES_INCLUDE: &str = "%include /tmp/ksbake-test-name.ks\n\
    %pre\necho 'network --hostname=from-pre' >/tmp/ksbake-test-name.ks\n%end";
const RUN: &[&str] = &["--distro=debian", "--run-pre"];

#[test]
fn an_include_counts_as_empty_only_if_a_script_could_write_it() {
    check(WRITES_INCLUDE, DEBIAN).exits(0).says("counts as empty until %pre writes it");
    check("%include /tmp/ksbake-test-name.ks", DEBIAN).exits(2);
    check("%include misspelt.ks\n%pre\ntrue\n%end", DEBIAN).exits(2);
}

#[test]
fn run_pre_plans_with_what_the_script_wrote() {
    if can_run_scripts() {
        assert_eq!(plan(WRITES_INCLUDE, RUN)["settings"]["network"]["hostname"], "from-pre");
    }
}

#[test]
fn a_script_that_fails_or_writes_nothing_is_an_error() {
    if can_run_scripts() {
        check("%pre --erroronfail\necho the cause; false\n%end", RUN).exits(2).says("the cause");
        check("%include /tmp/ksbake-test-name.ks\n%pre\ntrue\n%end", RUN)
            .exits(2)
            .says("test-name.ks");
    }
}

#[test]
fn wiping_the_start_of_the_disk_leaves_its_size() {
    if !can_run_scripts() {
        return;
    }
    for wipe in ["dd if=/dev/zero of=/dev/vda bs=512 count=1", "head -c 512 /dev/zero >/dev/sda"] {
        let lines = format!(
            "part /srv --onpart=vda1\n%pre --erroronfail\ntest -f /dev/vda && {wipe} &&\n\
             parted /dev/vda mklabel gpt && parted /dev/vda mkpart data 1GiB 2GiB\n%end"
        );
        assert_eq!(plan(&lines, RUN)["layout"]["partitions"][0]["start"], 1 << 30, "{wipe}");
    }
}

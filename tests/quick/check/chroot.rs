//! Tests the sandbox inside a chroot, through `check --run-pre`.

use std::fs;

use super::{DISK, can_run_scripts};
use crate::support::{Run, chroot, have};

/// Climbs as far up as chroot(2) allows, and looks there for the file `DECOY`.
const CLIMB: &str = r#"%pre --erroronfail --interpreter=/usr/bin/perl
mkdir "/tmp/in"; chroot "/tmp/in" or die; chdir ".." for 1..40; chroot "." or die;
die "reached the decoy" if -e "DECOY" or -e "/work/test.ks";
%end"#;

/// Runs that script in a chroot that `variables` describe. `prefix` starts ksbake.
fn climb(variables: &[(&str, &str)], prefix: &[&str]) -> Option<Run> {
    if !(can_run_scripts() && have(&["perl", "setpriv"])) {
        return None;
    }
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (root, decoy) = (folder.path().join("root"), folder.path().join("decoy"));
    fs::create_dir_all(root.join("work")).unwrap();
    fs::write(&decoy, "precious").unwrap();
    let script = CLIMB.replace("DECOY", decoy.to_str().unwrap());
    fs::write(root.join("work/test.ks"), format!("{DISK}{script}\n")).unwrap();
    fs::hard_link(env!("CARGO_BIN_EXE_ksbake"), root.join("ksbake")).unwrap();

    let mut command = chroot::command(&root);
    command.envs(variables.iter().copied()).args(["env", "--chdir=/work"]).args(prefix);
    Some(Run::of(command.args(["/ksbake", "check", "test.ks", "--distro=debian", "--run-pre"])))
}

#[test]
fn a_script_runs_in_a_chroot_and_cannot_climb_out_of_its_sandbox() {
    let chroots: [&[_]; 3] =
        [&[], &[("AS_MOUNT_POINT", "1")], &[("AS_MOUNT_POINT", "1"), ("PROPAGATION", "private")]];
    for variables in chroots {
        let Some(run) = climb(variables, &[]) else { return };
        run.exits(0).says("running the script").prints("test: Debian");
    }
}

#[test]
fn a_chroot_that_cannot_have_a_sandbox_says_why() {
    let Some(run) = climb(&[("KERNEL_FOLDERS", "sys")], &[]) else { return };
    run.exits(1).says("/proc is not mounted");
    let as_nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
    climb(&[], &as_nobody).unwrap().exits(1).says("a chroot allows no user namespace");
}

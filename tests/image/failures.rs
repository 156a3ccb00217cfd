//! A build that fails or is stopped says why, leaves nothing behind, and keeps the previous image.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::support::{Run, tool};
use crate::workshop::Workshop;

const DISK: &str = "part / --size=2000 --fstype=ext4";
const WAITING: &str = "sleep 1234.5";

fn with_previous_image(name: &str) -> Option<Workshop> {
    let shop = Workshop::open(name)?;
    shop.shell("mkdir out; cd out; printf previous >image.qcow2; sha256sum --tag image.qcow2 >image-CHECKSUM");
    Some(shop)
}

#[track_caller]
fn assert_cleaned_up(shop: &Workshop, outputs: &str) {
    assert_eq!(shop.read("out/image.qcow2"), "previous");
    assert_eq!(
        shop.shell("cd out; find . -mindepth 1 ! -name '*SUM' -printf '%P\\n' | sort | xargs")
            .trim(),
        outputs
    );
    assert_eq!(fs::read_dir(shop.cache.join("v1/work")).unwrap().count(), 0);
    let (mounts, loops) = (shop.shell("cat /proc/mounts"), shop.shell("losetup --all"));
    let held = mounts.clone() + &loops;
    assert!(!held.contains(shop.cache.to_str().unwrap()) && !mounts.contains("/ksbake-"), "{held}");
}

fn is_waiting() -> bool {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let mut lines =
        processes.filter_map(|process| fs::read_to_string(process.path().join("cmdline")).ok());
    lines.any(|line| line.replace('\0', " ").trim() == WAITING)
}

fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(900);
    while !condition() {
        assert!(Instant::now() < deadline, "timed out");
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[test]
fn a_signal_ends_the_scripts_and_a_killed_build_is_cleared_by_the_next() {
    let Some(shop) = with_previous_image("signals") else { return };
    let kickstart = shop.small_kickstart(&format!("{DISK}\n%post\nsetsid {WAITING} &\nwait\n%end"));
    for signal in [9, 2] {
        let mut build = shop.build_command(kickstart, &[]).stderr(Stdio::null()).spawn().unwrap();
        wait_until(is_waiting);

        tool(&shop.folder, "bash", ["-c", &format!("kill -{signal} {}", build.id())]).exits(0);

        assert_eq!(build.wait().unwrap().signal(), Some(signal));
        wait_until(|| !is_waiting());
    }
    assert_cleaned_up(&shop, "image.qcow2");
}

#[test]
fn each_failed_stage_names_its_cause_and_runs_onerror() {
    let Some(shop) = with_previous_image("stages") else { return };
    let cases = [
        (
            format!("{DISK}\n%post --erroronfail\necho the cause; false\n%end"),
            1,
            "test.ks:3: %post",
        ),
        (
            format!("{DISK}\nservices --enabled=nothing"),
            2,
            "no installed package has nothing.service",
        ),
        ("part / --size=100 --fstype=ext4".to_owned(), 2, "--size="),
    ];
    for (lines, code, cause) in cases {
        let kickstart =
            shop.small_kickstart(&format!("{lines}\n%onerror\necho after $((6 * 7))\n%end"));

        shop.build(kickstart, &[]).exits(code).says(cause);

        assert!(shop.read("out/image.failed/image.log").contains("after 42"));
        assert_cleaned_up(&shop, "image.failed image.failed/image.log image.qcow2");
    }
}

#[test]
fn missing_tools_are_reported_before_any_work() {
    let Some(shop) = Workshop::open("tools") else { return };
    shop.ksbake(&["doctor"]).exits(0).prints("mmdebstrap");

    let run = Run::of(shop.build_command("debian-server", &[]).env("PATH", "/nonexistent"));

    run.exits(1).says("install").says("bubblewrap").says("swtpm");
    assert!(!shop.folder.join("out").exists());
}

#[test]
fn a_step_that_carries_on_after_a_failed_write_fails_the_build() {
    let Some(shop) = with_previous_image("silent") else { return };
    let lacking = "echo 'install_items+=\" /opt/absent \"' >/etc/dracut.conf.d/own.conf";
    for (script, cause) in [
        ("yes | head -c 200M >/big; rm /big", "filled its space"),
        ("yes 2>/dev/null >/big; sleep 1; rm /big", "filled its space"),
        (lacking, "/opt/absent"),
    ] {
        let kickstart =
            shop.small_kickstart(&format!("{DISK}\n%post\nulimit -f 1000000; {script}\n%end"));

        shop.build(kickstart, &["--no-test", "--script-space=128M"]).exits(1).says(cause);

        assert_cleaned_up(&shop, "image.failed image.failed/image.log image.qcow2");
    }
}

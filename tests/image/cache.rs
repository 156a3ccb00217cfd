//! Builds share a cache, and a build that fails or is killed does not harm the next one.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::{have, http, ksbake, tool};
use crate::workshop::{Workshop, common, data, passed};

const DISK: &str = "part / --size=2000 --fstype=ext4";
const QUICK: [&str; 2] = ["--no-test", "--compression=zstd"];

#[test]
fn other_settings_install_nothing_anew_even_in_builds_that_run_together() {
    let Some(shop) = Workshop::open("sharing") else { return };
    shop.build(shop.small_kickstart(DISK), &QUICK).exits(0);
    // The cache may still have the initrd for an earlier run's user.
    let new_user = format!("user --name=admin{}", std::process::id());
    let changes = [
        "%post\necho new >/etc/motd; mkdir /opt/$$; cp /bin/true /usr/bin/own\n%end\nbootloader --append=quiet",
        &new_user,
    ];

    let builds = [0, 1].map(|number| {
        shop.write(&format!("{number}.ks"), format!("%include test.ks\n{}", changes[number]));
        let mut command = shop.build_command(&format!("{number}.ks"), &QUICK);
        command
            .arg(format!("--output={number}"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    });

    assert!(builds.map(|mut build| build.wait().unwrap().success()) == [true, true]);
    let logs = ["0/image.log", "1/image.log"].map(|log| shop.read(log));
    assert!(logs.iter().all(|log| log.contains("taking the cached installation")
        && !log.contains("installing packages")));
    assert!(logs[0].contains("taking the cached initrd") && logs[1].contains("running dracut"));
}

#[test]
fn a_changed_file_that_dracut_copies_from_anywhere_reaches_the_uki() {
    let Some(shop) = Workshop::open("initrd-inputs") else { return };
    for text in ["old", "new"] {
        let kickstart = shop.small_kickstart(&format!(
            "{DISK}\n%post --erroronfail\necho {text} item >/opt/item\n\
             printf '%s\\n' 'install_items+=\" /opt/item \"' >/usr/lib/dracut/dracut.conf.d/50-own.conf\n%end"
        ));

        shop.build(kickstart, &QUICK).exits(0);

        shop.ksbake(&["uki", "extract", "out/image.efi", ".initrd", "-o", "initrd"]).exits(0);
        assert_eq!(
            shop.shell("zstd -dcf initrd | grep -aoE '(old|new) item$'"),
            format!("{text} item\n")
        );
    }
}

#[test]
fn a_disk_that_is_full_for_a_moment_fails_the_build_and_caches_nothing() {
    let Some(shop) = Workshop::open("moment") else { return };
    let kickstart = shop.small_kickstart(DISK);
    shop.build(kickstart, &QUICK).exits(0);
    // The disk has room again either before dracut writes the initrd, or only when the build has failed.
    for while_full in ["sleep 1", "wait $! || true"] {
        let script = format!(
            "mkdir -p c; rm -f said; mount -t tmpfs -o size=2G none c; mkdir -p c/v1/trees; export XDG_DATA_HOME={:?}
            cp -a \"$(ls -dt {:?}/v1/trees/* | head -n 1)\" c/v1/trees
            {:?} build {kickstart} --no-test -o refused --name image --cache-dir c 2>said & until grep -qs 'running dracut' said; do kill -0 $!; sleep 0.1; done
            # The build is stopped while the disk fills, so that it cannot finish the initrd first.
            kill -STOP $!; ! cat /dev/zero >c/filler; kill -CONT $!; {while_full}; rm c/filler
            wait; cat said >&2; ls c/v1",
            common("keys"), shop.cache, env!("CARGO_BIN_EXE_ksbake")
        );
        let run = tool(&shop.folder, "unshare", ["--mount", "bash", "-ec", &script]);
        let run = run.says("was full").prints("trees");
        assert!(
            !run.stdout.contains("initrds") && !shop.folder.join("refused/image.qcow2").exists()
        );
    }
}

#[test]
fn adding_to_a_cached_tree_gives_the_packages_and_files_of_a_build_from_nothing() {
    let Some(shop) = Workshop::open("adding").filter(|_| have(&["dpkg-deb", "gpg"])) else {
        return;
    };
    let build = |version: u32, packages: &str, options: &[&str]| {
        shop.shell(&format!("bash {:?} {version}", data("publish.sh")));
        let kickstart = shop.small_kickstart(&format!(
            "{DISK}\nrepo --name=own --baseurl='file://{}/repository ./'\n#ksbake --repo-key=key.gpg\n\
             %packages --exclude-weakdeps --excludedocs --nocore\ngreeting\n{packages}\n%end",
            shop.folder.display()
        ));
        shop.build(kickstart, &[&QUICK, options].concat()).exits(0)
    };
    let contents =
        || shop.shell(&format!("unshare --mount bash {:?} out/image.qcow2", data("list-image.sh")));
    shop.build(shop.small_kickstart(DISK), &QUICK).exits(0);

    // The first build adds a repository with one package. The second updates that package, and adds
    // one that has a service, a group and dependencies.
    build(1, "", &[]).never_says("the base system");
    build(2, "cron", &[]).never_says("the base system");

    passed(shop.test(&["--firmware=bios"]).exits(0), "boot mounts units services dhcp sshd");
    let added = contents();
    // The cache has kept that tree as it was before the settings.
    shop.build("test.ks", &QUICK).exits(0).never_says("installing packages");
    shop.write("kept", contents());
    shop.shell(&format!("mkdir -p empty/v1; cp -al {:?}/v1/apt empty/v1", shop.cache));
    build(2, "cron", &["--cache-dir=empty"]).says("the base system");
    shop.write("added", &added);
    shop.write("fresh", contents());
    shop.shell("diff added fresh && diff kept fresh");
    assert!(
        added.contains("greeting Version: 2\n")
            && added.contains("/usr/bin/crontab f 2755 root:crontab")
    );
}

#[test]
fn a_full_disk_is_named_and_leaves_nothing() {
    let Some(shop) = Workshop::open("full") else { return };
    let kickstart = shop.small_kickstart(DISK);
    for full in [shop.folder.join("out"), shop.cache.join("v1/work")] {
        let script =
            format!(
            "mkdir -p {full:?}; mount -t tmpfs -o size=60M none {full:?}; export XDG_DATA_HOME={:?}
            {:?} build {kickstart} --no-test --compression=zstd --cache-dir {:?}; status=$?
            find {full:?} -type f ! -name '*.log' | grep . || exit $status",
            common("keys"), env!("CARGO_BIN_EXE_ksbake"), shop.cache
        );
        tool(&shop.folder, "unshare", ["--mount", "bash", "-c", &script])
            .exits(1)
            .says("No space left on device");
    }
    shop.build(kickstart, &QUICK).exits(0).never_says("installing packages");
}

#[test]
#[ignore = "several installations"]
fn a_build_outlives_kills_and_a_dropped_download_and_notices_a_newer_package() {
    static DOWNLOADS: AtomicU32 = AtomicU32::new(0);
    let Some(shop) = Workshop::open("mishaps").filter(|_| have(&["dpkg-deb", "gpg"])) else {
        return;
    };
    let publish = |version: u32| shop.shell(&format!("bash {:?} {version}", data("publish.sh")));
    let folder = shop.folder.join("repository");
    let address = http::serve(move |path, _| {
        let Ok(mut body) = fs::read(folder.join(path.rsplit('/').next().unwrap())) else {
            return ("404 Not Found", Vec::new());
        };
        let status = format!("200 OK\r\nContent-Length: {}", body.len()).leak();
        if path.ends_with(".deb") && DOWNLOADS.fetch_add(1, Ordering::Relaxed) == 0 {
            body.truncate(body.len() / 2);
        }
        (status, body)
    });
    let kickstart = shop.small_kickstart(&format!(
        "{DISK}\nrepo --name=own --baseurl='http://{address} ./'\n#ksbake --repo-key=key.gpg\n\
         %packages\ngreeting\n%end\n%post --erroronfail\necho has $(cat /usr/bin/greeting)\n%end"
    ));
    let installed = |version: &str| {
        let run = shop.build(kickstart, &QUICK).exits(0);
        assert!(shop.read("out/image.log").contains(&format!("has version {version}")));
        run
    };
    publish(1);
    // With no tree to add to, the build starts from nothing.
    shop.shell(&format!("rm -rf {:?}/v1/{{trees,initrds}}", shop.cache));

    let steps = [
        "the base system",
        "installing packages",
        "keeping the installation",
        "running dracut",
        "making ext4",
        "writing a disk",
    ];
    for step in steps {
        let mut build =
            shop.build_command(kickstart, &QUICK).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(build.stderr.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains(step)), "no step {step:?}");
        std::thread::sleep(std::time::Duration::from_millis(300));
        build.kill().and_then(|()| build.wait()).unwrap();
        assert!(!shop.folder.join("out/image.qcow2").exists(), "{step}");
    }

    installed("1").says("cached installation").never_says("installing packages");
    assert_eq!(DOWNLOADS.load(Ordering::Relaxed), 2);
    assert_eq!(
        shop.shell(&format!("ls -A {:?}; find out -name '.*'", shop.cache.join("v1/work"))),
        ""
    );
    publish(2);
    installed("2").says("the repositories have changed");
    // Each test run uses another port, so its downloads would pile up in the cache.
    shop.shell(&format!(
        "dirname --zero {:?}/*/greeting_2_all.deb | xargs --null rm -r",
        shop.cache.join("v1/apt")
    ));
}

#[test]
fn a_failed_download_keeps_the_others() {
    let Some(shop) = Workshop::open("missing").filter(|_| have(&["dpkg-deb", "gpg"])) else {
        return;
    };
    shop.shell(&format!("bash {:?} 1; rm repository/*.deb", data("publish.sh")));
    let folder = shop.folder.join("repository");
    let address =
        http::serve(move |path, _| match fs::read(folder.join(path.rsplit('/').next().unwrap())) {
            Ok(body) => ("200 OK", body),
            Err(_) => ("404 Not Found", Vec::new()),
        });
    let kickstart = shop.small_kickstart(&format!(
        "{DISK}\nrepo --name=own --baseurl='http://{address} ./'\n#ksbake --repo-key=key.gpg\n%packages\ngreeting\n%end"
    ));

    shop.build(kickstart, &["--no-test", "--cache-dir=own"]).exits(1).says("404");

    let kept = shop.shell("cd own/v1/apt/*; sha256sum --quiet --check SHA256SUMS; cat SHA256SUMS");
    assert!(kept.contains("  dracut_"), "{kept}");
}

#[test]
fn entries_are_listed_and_the_old_ones_pruned() {
    let Some(shop) = Workshop::open("pruning") else { return };
    shop.shell("mkdir -p c/v1/{trees/old,trees/new,apt/old,work/build-killed}; touch c/v1/{work,trees}/.DS_Store; touch -d '40 days ago' c/v1/*/old");
    let cache = |arguments: &str| {
        ksbake(&shop.folder, format!("cache {arguments} --cache-dir c").split(' ')).exits(0)
    };
    cache("list").prints("trees/new").prints("used 40 days ago");
    cache("prune").prints("apt/old").prints("trees/old").never_says("trees/new");
    assert_eq!(shop.shell("cd c/v1; echo */*"), "trees/new\n");
}

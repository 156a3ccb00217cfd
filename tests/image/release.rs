//! Tests what a release engineer needs: files that describe a build, and reproducible images.

use serde_json::Value;

use crate::support::{Run, have};
use crate::workshop::{Workshop, common, data};

const DISK: &str = "part /boot --size=300 --fstype=ext4\npart pv.1 --size=2100\nvolgroup vg pv.1\n\
    logvol / --vgname=vg --name=root --size=2000 --fstype=xfs\nlogvol swap --vgname=vg --name=swap --size=64";
const EPOCH: (&str, &str) = ("SOURCE_DATE_EPOCH", "1790000000");
const DIGESTS: &str = "sha256sum image.{qcow2,efi,spdx.json,lock}";

#[test]
fn outside_tools_accept_the_checksums_and_the_bill_of_materials() {
    let Some(shop) = Workshop::open("publish").filter(|_| have(&["gpg", "pyspdxtools"])) else {
        return;
    };
    let home = tempfile::tempdir().unwrap();
    let gpg = format!("export GNUPGHOME={:?}; trap 'gpgconf --kill all' EXIT", home.path());
    shop.shell(&format!("{gpg}; gpg --batch --passphrase '' --quick-generate-key release ed25519"));
    let kickstart = shop.small_kickstart(DISK);
    let build = |key| {
        let options = ["--no-test", "--compression=zstd", "--json", "--gpg-key", key];
        let run = Run::of(shop.build_command(kickstart, &options).env("GNUPGHOME", home.path()));
        (run.code, serde_json::from_str::<Value>(&run.stdout).unwrap())
    };

    let (refused, built) = (build("absent"), build("release"));

    assert!(
        refused.0 == Some(2) && refused.1["error"].as_str().unwrap().contains("gpg key absent"),
        "{refused:?}"
    );
    assert!(built.0 == Some(0) && built.1["stages"][0]["name"] == "packages", "{built:?}");
    let checked = shop.shell(&format!(
        "{gpg}; cd out; gpg --decrypt image-CHECKSUM | sha256sum --check --strict"
    ));
    assert_eq!(checked.lines().count(), 6, "{checked}");
    assert!(
        shop.shell("sha256sum out/image.qcow2")
            .starts_with(built.1["outputs"][0]["sha256"].as_str().unwrap())
    );
    shop.shell("pyspdxtools --infile out/image.spdx.json");
    let bill = shop.read("out/image.spdx.json");
    assert!(
        bill.contains("\"pkg:deb/debian/openssh-server@1:") && bill.contains("GPL-2.0-or-later")
    );
}

#[test]
fn a_lock_file_gives_the_same_bytes_from_any_cache_and_offline() {
    let Some(shop) = Workshop::open("repeat") else { return };
    let tools = shop.peer_tools();
    // The first build compiles the locale, and the others take it from the cache.
    let lines = "lang de_DE.UTF-8\nuser --name=admin\n%post --erroronfail\napt-get install --yes hello\n%end";
    let kickstart = shop.folder.join(shop.small_kickstart(&format!("{DISK}\n{lines}")));
    let build = |folder: &str, launcher: &str, options: &str| {
        let ksbake = env!("CARGO_BIN_EXE_ksbake");
        let command = format!(
            "mkdir -p {folder}; cd {folder}; export XDG_DATA_HOME={:?} {}={}
            {launcher} {ksbake:?} build {kickstart:?} --name image -o . --no-test --tools {tools:?} {options}",
            common("keys"), EPOCH.0, EPOCH.1
        );
        crate::support::tool(&shop.folder, "bash", ["-euc", &command])
    };
    let digests = |folder: &str| shop.shell(&format!("cd {folder}; {DIGESTS}"));
    build("first", "", "--cache-dir ../cache").exits(0).never_says("other bytes");

    // Only `hello` is downloaded again, because a script installed it.
    shop.shell("mkdir other; mv cache/v1 other; rm -r other/v1/{trees,initrds}");
    let locked = "--cache-dir ../other --lock ../first/image.lock";
    build("second", "", locked).exits(0).says("installing the base system");
    assert_eq!(digests("second"), digests("first"));
    build("cached", "unshare --net", locked)
        .exits(0)
        .says("cached installation")
        .says("cached initrd");
    assert_eq!(digests("cached"), digests("first"));
    shop.shell(
        "echo >>$(echo other/v1/trees/*)/root/etc/passwd; truncate -s 9 other/v1/initrds/*/*",
    );
    build("mended", "unshare --net", locked).exits(0).says("is damaged").says("running dracut");
    assert_eq!(digests("mended"), digests("first"));

    shop.shell("rm other/v1/apt/*/hello_*");
    build("gone", "unshare --net", locked)
        .exits(2)
        .says("these locked packages")
        .says("\n  hello ");
}

/// Debian 12's images had no Python at that release.
#[test]
#[ignore = "two whole installations"]
fn a_lock_file_from_before_the_boot_package_keeps_every_version() {
    let Some(shop) = Workshop::open("old-lock") else { return };
    shop.write(
        "test.ks",
        "#ksbake --distro=debian --releasever=bookworm\nautopart\n\
         %packages --exclude-weakdeps --nocore\nlinux-image-cloud-amd64\n%end",
    );
    let Some(()) = shop.build_with_release("78b7a49", "test.ks") else { return };
    let packages = |folder: &str| {
        let lock: Value =
            serde_json::from_str(&shop.read(&format!("{folder}/image.lock"))).unwrap();
        lock["packages"].as_array().unwrap().clone()
    };

    let options = ["--no-test", "--compression=zstd", "--lock=out/image.lock", "-o", "new"];
    shop.build("test.ks", &options).exits(0).says("gets ksbake-boot").says("lacks python3");

    let old = packages("out");
    let (kept, added): (Vec<_>, Vec<_>) =
        packages("new").into_iter().partition(|p| old.contains(p));
    assert_eq!(kept, old);
    for name in ["ksbake-boot", "python3"] {
        assert!(added.iter().any(|p| p["name"] == name && p["sha256"].is_string()), "{added:?}");
    }
    assert!(shop.read("new/image.spdx.json").contains("/ksbake-boot@"));
}

#[test]
#[ignore = "two whole installations"]
fn an_ordinary_user_builds_the_same_image_with_its_labels() {
    let Some(shop) = Workshop::open("rootless").filter(|_| have(&["newuidmap", "setpriv"])) else {
        return;
    };
    let tools = shop.peer_tools();
    let post = "%post --erroronfail\nrm -r /etc/skel; mkdir /etc/skel; setcap cap_net_raw+p /usr/bin/true\n%end";
    let small = std::fs::read_to_string(data("small.ks")).unwrap();
    shop.write(
        "test.ks",
        format!("{small}\n{DISK}\nselinux --enforcing\nuser --name=admin\n{post}"),
    );
    shop.ksbake(&["key", "new", "--key=key", "--cert=cert"]).exits(0);
    let options = ["--no-test", "--compression=zstd", "--key=key", "--cert=cert"];
    Run::of(
        shop.build_command("test.ks", &options)
            .arg(format!("--tools={tools}"))
            .env(EPOCH.0, EPOCH.1),
    )
    .exits(0);
    // The bind mounts let the user reach the test's files, wherever the repository is.
    let as_user = |arguments: &str| {
        let script = format!(
            "echo nobody:200000:65536 >ids; mkdir -p tools; cp {:?} ksbake; chown nobody . key out/*.lock
            mount --bind {tools:?} tools; mount --rbind . /mnt; cd /mnt; mount --bind ids /etc/subuid; mount --bind ids /etc/subgid
            HOME=/mnt exec setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups ./ksbake {arguments}",
            env!("CARGO_BIN_EXE_ksbake")
        );
        crate::support::tool(&shop.folder, "unshare", ["--mount", "bash", "-euc", &script])
    };
    let build =
        format!("build test.ks --name=image -o own --lock out/image.lock {}", options.join(" "));

    as_user(&build).exits(1).says("--tools DIR");
    as_user(&format!("{build} --tools tools")).exits(0);

    assert_eq!(
        shop.shell(&format!("cd own; {DIGESTS}")),
        shop.shell(&format!("cd out; {DIGESTS}"))
    );
    shop.write("check.sh", std::fs::read(data("labels-check.sh")).unwrap());
    assert_eq!(shop.shell("stat -c %U own/image.qcow2"), "nobody\n");
    let run = as_user("test own/image.qcow2 --run check.sh");
    run.exits(0).prints("enforcing, with no relabel").prints("pass  script").prints("pass  http");
    as_user("cache prune --all").exits(0).prints("trees/");
    assert_eq!(shop.shell("find .cache -type f"), "");
}

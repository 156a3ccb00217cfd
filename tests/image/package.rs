//! The deb and the RPM that `ci/package` makes.

use std::collections::BTreeSet;

use crate::support::{Run, can_run, have, tool};
use crate::workshop::{CHAIN, REPOSITORY, Workshop, data, passed};

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn make_packages(shop: &Workshop) -> Run {
    tool(&shop.folder, &format!("{REPOSITORY}/ci/package"), ["packages"])
}

/// Runs shell `commands` in a Debian 13 tree that starts with only apt and the essential packages.
fn in_fresh_debian(shop: &Workshop, commands: &str) -> Run {
    tool(&shop.folder, &data("fresh-debian.sh"), ["debian", commands])
}

/// Queries the RPM of the package `name` that was built beside the deb.
fn query(shop: &Workshop, name: &str, options: &str) -> String {
    shop.shell(&format!("rpm --query {options} --package packages/{name}-[0-9]*.deb13.*.rpm"))
}

#[test]
fn a_folder_of_other_files_is_not_replaced_by_packages() {
    let Some(shop) = Workshop::open("package-refusal") else { return };
    shop.write("packages/notes", "mine");

    make_packages(&shop).exits(2).says("name a new or empty folder");

    assert_eq!(shop.read("packages/notes"), "mine");
}

#[test]
#[ignore = "a longer VM scenario"]
fn the_linters_accept_the_packages_and_the_deb_builds_an_image_in_a_fresh_debian() {
    let Some(shop) = Workshop::open("package") else { return };
    let is_debian = std::path::Path::new("/etc/debian_version").exists();
    if !(have(&["rpm", "rpm2cpio", "cpio"]) && can_run(is_debian, "this needs a Debian host")) {
        return;
    }

    if let Some(folder) = std::env::var_os("KSBAKE_TEST_PACKAGES") {
        std::os::unix::fs::symlink(folder, shop.folder.join("packages")).unwrap();
    } else {
        // ci/package fails if either linter has a warning.
        make_packages(&shop).exits(0).says("Lintian v").says(" 0 errors, 0 warnings");
    }
    shop.shell("cd packages && sha256sum --check SHA256SUMS");

    check_rpms(&shop);
    install_deb(&shop);

    let kickstart = std::fs::read_to_string(data("small.ks")).unwrap();
    shop.write("debian/root/small.ks", kickstart + "autopart\n");
    passed(in_fresh_debian(&shop, "ksbake build small.ks").exits(0), CHAIN);
}

fn check_rpms(shop: &Workshop) {
    let cases = [
        ("ksbake", "--list", "/usr/share/man/man1/ksbake-build.1.gz"),
        ("ksbake", "--list", "/usr/share/bash-completion/completions/ksbake.bash"),
        ("ksbake", "--provides", "bundled(crate(virt)) = "),
        ("ksbake", "--requires", "libzstd.so.1"),
        ("ksbake-koji-hub", "--list", "/usr/lib/koji-hub-plugins/ksbake.py"),
        ("ksbake-koji-builder", "--list", "/usr/lib/koji-builder-plugins/ksbake.py"),
        ("ksbake-koji-cli", "--list", "/site-packages/koji_cli_plugins/ksbake.py"),
        ("ksbake-koji-cli", "--requires", "python(abi) = "),
    ];
    for (name, option, expected) in cases {
        let answer = query(shop, name, option);
        assert!(answer.contains(expected), "{name} {option} lacks {expected}:\n{answer}");
    }

    // The tag is ours, and the list is cargo2rpm's.
    let tag = query(shop, "ksbake", "--queryformat %{LICENSE}");
    let list = shop.shell(
        "rpm2cpio packages/ksbake-[0-9]*.deb13.*.rpm | cpio -i --to-stdout '*/LICENSE.dependencies'",
    );
    let listed =
        list.trim().lines().flat_map(|line| licence_names(line.split_once(": ").unwrap().0));
    assert_eq!(BTreeSet::from_iter(licence_names(&tag)), listed.collect());
}

fn licence_names(expression: &str) -> impl Iterator<Item = &str> {
    let words = expression.split([' ', '(', ')']);
    words
        .filter(|word| !["", "AND", "OR"].contains(word))
        .map(|name| name.trim_end_matches("-only"))
}

/// Installs the deb without the packages that it recommends.
fn install_deb(shop: &Workshop) {
    in_fresh_debian(shop, "apt-get update").exits(0);
    shop.shell("cp packages/ksbake_*.deb debian/tmp/ksbake.deb");
    in_fresh_debian(shop, "apt-get install -y --no-install-recommends /tmp/ksbake.deb").exits(0);

    in_fresh_debian(shop, "ksbake --version").exits(0).prints(VERSION);
    shop.shell(
        "cd debian/usr/share && ls man/man1/ksbake-build.1.gz bash-completion/completions/ksbake.bash \
         fish/vendor_completions.d/ksbake.fish zsh/vendor-completions/_ksbake",
    );
    assert!(shop.read("debian/usr/share/doc/ksbake/copyright").contains("Files: vendor/virt-"));

    // The hard dependencies satisfy doctor, and the weak ones name all else that it looks for.
    let report = in_fresh_debian(shop, "ksbake doctor").exits(0).stdout;
    let advised = report.split("apt-get install ").nth(1).unwrap().lines().next().unwrap();
    let weak = in_fresh_debian(shop, "dpkg-query -Wf '${Recommends}, ${Suggests}' ksbake").stdout;
    let weak = BTreeSet::from_iter(weak.split([' ', ',', '|']));
    let unnamed = Vec::from_iter(advised.split(' ').filter(|name| !weak.contains(name)));
    assert!(unnamed.is_empty(), "the deb neither recommends nor suggests {unnamed:?}");
    let satisfy =
        "apt-get satisfy --simulate \"$(dpkg-query -Wf '${Recommends}, ${Suggests}' ksbake)\"";
    in_fresh_debian(shop, satisfy).exits(0);
}

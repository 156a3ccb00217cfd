//! Builds images with real server software, and uses that software.

use std::fs;

use crate::support::{Run, tool};
use crate::workshop::{CHAIN, REPOSITORY, Workshop, data, passed};

/// The starts of the paths that differ between two installations and hold no secret of a machine.
const HARMLESS: [&str; 8] = [
    // These hold times, or identifiers that grant nothing.
    "/etc/aliases.db",
    "/etc/ssl/certs/java/cacerts",
    "/var/lib/mysql/",
    "/var/lib/postgresql/",
    "/var/log/",
    // These are public Diffie-Hellman parameters.
    "/etc/freeradius/3.0/certs/dh",
    // These also hold the hash of a random password of 120 bits, which the package has thrown away.
    "/etc/ldap/slapd.d/",
    "/var/lib/ldap/data.mdb",
];

#[test]
fn the_example_serves_a_row_of_its_database_over_tls() {
    let Some(shop) = Workshop::open("app-server") else { return };
    let kickstart = format!("{REPOSITORY}/kickstarts/examples/app-server/app-server.ks");

    let run = shop.build(&kickstart, &["--no-test", "--compression=zstd"]).exits(0);

    run.says("each machine makes its own /etc/ssl/private/ssl-cert-snakeoil.key")
        .never_says("warning");
    assert!(shop.read("out/image.lock").contains("\"files_sha256\": \""));
    shop.write(
        "check.sh",
        "curl -sS --cacert /etc/ssl/certs/ssl-cert-snakeoil.pem https://localhost | grep '<h1>Hello from PostgreSQL'",
    );
    passed(passed(shop.test(&["--run=check.sh"]).exits(0), CHAIN), "units services script");
}

#[test]
#[ignore = "a longer VM scenario"]
fn twenty_servers_work_and_ship_no_secret() {
    servers_work_and_ship_no_secret("servers-1");
}

#[test]
#[ignore = "a longer VM scenario"]
fn twenty_more_servers_work_and_ship_no_secret() {
    servers_work_and_ship_no_secret("servers-2");
}

fn servers_work_and_ship_no_secret(name: &str) {
    let Some(shop) = Workshop::open(name) else { return };
    // A build with %pre-install takes no tree from the cache, so the packages' scripts run twice.
    let included = data(&format!("{name}.ks"));
    shop.write("test.ks", format!("%include {included}\n%pre-install\ntrue\n%end\n"));
    for folder in ["out", "again"] {
        let mut build =
            shop.build_command("test.ks", &["--no-test", "--compression=zstd", "-o", folder]);
        Run::of(build.env("SOURCE_DATE_EPOCH", "1790000000")).exits(0).never_says("warning");
    }

    let compare =
        ["--mount", "bash", &data("differences.sh"), "out/image.qcow2", "again/image.qcow2"];
    let differences = tool(&shop.folder, "unshare", compare).exits(0).stdout;
    let is_harmless = |path: &&str| HARMLESS.iter().any(|start| path.starts_with(start));
    let (harmless, unknown): (Vec<_>, Vec<_>) = differences.lines().partition(is_harmless);
    assert!(!harmless.is_empty(), "the packages were not installed twice");
    assert!(
        unknown.is_empty(),
        "add these to the guest's secrets.sh, or to HARMLESS: {unknown:#?}"
    );

    let parts = ["servers-check.sh", &format!("{name}.sh")]
        .map(|file| fs::read_to_string(data(file)).unwrap());
    shop.write("check.sh", parts.concat());
    // Prometheus recommends OpenIPMI, whose service fails in any VM, also after `apt install`.
    let run = shop.test(&["--run=check.sh", "--timeout=1500", "--waive=openipmi"]).exits(0);
    println!("{}", passed(passed(run, CHAIN), "services script").stdout);
}

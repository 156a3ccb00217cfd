//! Tests the errors for kickstarts that cannot be built.

use super::{DEBIAN, FEDORA, check, errors, json};

#[test]
fn each_refusal_names_the_line_and_the_cause() {
    let long = format!("bootloader --append={}", "x".repeat(2048));
    let cases = [
        ("lang english", FEDORA, 1, "is not a locale"),
        ("keyboard '$(id)'", FEDORA, 1, "holds '$'"),
        ("timezone ../../etc/shadow", FEDORA, 1, "holds '.'"),
        ("user --name=root", FEDORA, 1, "root exists"),
        ("user --name=1000", FEDORA, 1, "not one that the system accepts"),
        ("user --name=a --gecos=b:c", FEDORA, 1, "holds a colon"),
        ("user --name=a --shell=bash", FEDORA, 1, "not an absolute path"),
        ("user --name=a --uid=2000\nuser --name=b --uid=2000", FEDORA, 2, "has the id 2000"),
        ("rootpw --iscrypted a:b", FEDORA, 1, "cannot hold a colon"),
        ("services --enabled=--now", FEDORA, 1, "starts with '-'"),
        ("firewall --service=../x", FEDORA, 1, "holds '/'"),
        ("network --hostname=a..b", FEDORA, 1, "is not a host name"),
        ("network --bondslaves=eth0,eth1", FEDORA, 1, "needs a name"),
        ("network --device=b0 --bondslaves=eth0 --bondopts=mode=fast", FEDORA, 1, "no mode"),
        ("network --device=b0 --bridgeslaves=eth0 --bridgeopts=max-age=1", FEDORA, 1, "max-age=1"),
        ("bootloader --append='a=\"b'", FEDORA, 1, "never closed"),
        ("bootloader --append=root=/dev/sda1", FEDORA, 1, "sets root="),
        ("bootloader --iscrypted --password=$6$x", FEDORA, 1, "not a hash"),
        (&long, FEDORA, 1, "reads only 2047"),
        ("authselect select sssd", DEBIAN, 1, "has no authselect"),
        ("repo --name=epel", FEDORA, 1, "has no repository"),
        ("repo --name=x --baseurl=http://a.example/$infra", FEDORA, 1, "variable"),
        ("repo --name=x --baseurl=nfs://a.example/r", FEDORA, 1, "nfs"),
        ("url --metalink=http://a.example/m", DEBIAN, 1, "apt reads neither"),
        ("repo --name=x --baseurl=http://a.example/r --cost=5", DEBIAN, 1, "apt has no"),
        ("%packages\n-kernel\n%end", FEDORA, 2, "excludes kernel"),
        ("%packages\n-shim*\n%end", FEDORA, 2, "Secure Boot needs"),
        ("firewall --enabled\n%packages\n-firewalld\n%end", FEDORA, 3, "excludes firewalld"),
        ("%addon com_redhat_oscap\n%end", FEDORA, 1, "com_redhat_oscap"),
        ("%addon com_redhat_kdump --reserve-mb=lots\n%end", FEDORA, 1, "amount of memory"),
        ("%include missing.ks", FEDORA, 1, "missing.ks"),
        ("#ksbake --sise=10G", FEDORA, 1, "--sise"),
        ("", &[], 0, "which distribution"),
        ("", &["--distro=fedora"], 0, "which release"),
        ("", &["--distro=rocky", "--releasever=8"], 0, "too old"),
        ("", &["--distro=rhel", "--releasever=9"], 0, "no public repositories"),
    ];
    for (lines, options, line, cause) in cases {
        let report = json(&check(lines, &[options, &["--json"]].concat()).exits(2));
        let found = errors(&report);
        assert!(
            matches!(found[..], [(at, text)] if at == line && text.contains(cause)),
            "{lines}: {found:?}"
        );
        assert!(report["plan"].is_null() && report["kickstart"].is_object(), "{lines}");
    }
}

#[test]
fn one_run_reports_the_problems_of_every_stage() {
    let lines = "langg en_US\nuser --name=a:b\nlogvol /srv --vgname=none --name=srv --size=100";
    let report = json(&check(lines, &["--json"]).exits(2));
    let at: Vec<_> = errors(&report).iter().map(|(line, _)| *line).collect();
    assert_eq!(at, [0, 1, 2, 3], "{report:#}");
}

#[test]
fn people_see_the_line_and_the_remedy() {
    let run = check("lang en_US\n%addon org_example\n%end", FEDORA).exits(2);
    let run =
        run.says("test.ks:2:1").says("2 | %addon org_example").says("--ignore-addon=org_example");
    assert_eq!(run.stdout, "");
}

//! Runs the manual's commands for the virt-* tools, one after the other, and boots what they make.

use super::host::Host;
use super::{IMPORT, SECURE_BOOT};
use crate::workshop::{Workshop, documented};

/// The shipped servers' layout, but smaller.
const DISK: &str = "part biosboot --size=1\npart /boot/efi --fstype=efi --size=300\npart /boot --fstype=xfs --size=400\n\
    part pv.01 --size=1300\nvolgroup sysvg pv.01\nlogvol / --vgname=sysvg --name=root --fstype=xfs --size=1200";
const IDENTITY: &str = "cat /etc/machine-id; sha256sum </etc/ssh/ssh_host_ed25519_key.pub";

#[test]
#[ignore = "a longer VM scenario"]
fn each_tool_gives_a_machine_that_boots_under_secure_boot() {
    let Some(shop) = Workshop::open("virt-tools") else { return };
    let Some(host) = Host::start_admins(&shop) else { return };
    shop.build(shop.small_kickstart(DISK), &["--no-test", "--compression=zstd"]).exits(0);
    let follow = |heading: &str| println!("{}", host.output(&documented("importing", heading)));

    follow("## virt-customize");
    shop.shell("mv custom.qcow2 out/image.qcow2; rm out/image-CHECKSUM");
    follow("## virt-resize");
    shop.shell("mv large.qcow2 out/image.qcow2");
    host.output(&format!("{IMPORT} --name web"));

    let web = host.vm("web", "root");
    web.wait_for_boot();
    let size = "df --block-size=G --output=size / | tail -n 1 | xargs";
    assert_eq!(
        web.output(&format!("{SECURE_BOOT} >&2; grep -x Welcome /etc/motd; {size}")),
        "Welcome\n21G"
    );
    let first = web.output(IDENTITY);
    assert!(first.starts_with(&host.output("virsh domuuid web | tr -d -")), "{first}");
    web.power_off();

    follow("## Snapshots");
    follow("## virt-clone and virt-sysprep");
    host.output("virsh start web2");
    let clone = host.vm("web2", "root");
    clone.wait_for_boot();
    let second =
        clone.output(&format!("{SECURE_BOOT} >&2; test ! -e /var/lib/ksbake/key; {IDENTITY}"));
    assert!(first.lines().zip(second.lines()).all(|(a, b)| a != b), "{first}\n{second}");
    host.output("virsh start web; virsh destroy web2");
    web.wait_for_boot();
    assert_eq!(web.output(&format!("{SECURE_BOOT} >&2; {IDENTITY}")), first);
}

//! Takes the manual's steps in Debian's Cockpit, through a browser.

use super::host::Host;
use crate::workshop::{Workshop, common, data, documented};

/// Defines a VM with the step `define` of `drive_cockpit.py`, and returns its console after the step `start`.
fn log_in(shop: &Workshop, kickstart: &str, define: &str, start: &str) -> Option<String> {
    let host = Host::start_admins(shop)?;
    shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0);
    let (drive, image) =
        (format!("python3 {:?}", data("drive_cockpit.py")), "/var/lib/libvirt/images/web.qcow2");
    host.output(&format!(
        "cp out/image.qcow2 {image}; bash {:?}; {drive} {define} web {image}",
        data("libvirt-dbus.sh")
    ));
    host.output(&documented("importing", "Enrol the image's certificate"));
    // An emulated guest with two processors crashes now and then.
    host.output("virt-xml web --edit --vcpus 1");
    let console = host.output(&format!("{drive} {start} web"));
    // The manual's picture is a copy of `cockpit-run.png`.
    std::fs::rename(
        shop.folder.join(format!("{start}.png")),
        common(&format!("cockpit-{start}.png")),
    )
    .unwrap();
    Some(console)
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_imported_server_starts_under_secure_boot_and_asks_for_an_account() {
    let Some(shop) = Workshop::open("cockpit") else { return };
    let Some(console) = log_in(&shop, "debian-server", "import", "run") else { return };
    assert!(console.contains("SecureBoot enabled") && console.contains("admin sudo"), "{console}");
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_cloud_base_image_gets_the_user_that_the_dialog_names() {
    let Some(shop) = Workshop::open("cockpit-cloud") else { return };
    let Some(console) = log_in(&shop, "debian-server-cloud", "cloud", "install") else { return };
    assert!(console.contains("SecureBoot enabled") && !console.contains("User name"), "{console}");
}

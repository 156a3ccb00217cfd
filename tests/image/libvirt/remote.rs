//! Imports into a remote libvirt, whose network is not the importer's.

use super::DISK;
use super::host::{Host, SSH_OPTIONS};
use crate::support::tool;
use crate::workshop::{Workshop, data};

#[test]
#[ignore = "a longer VM scenario"]
fn waiting_for_a_remote_vm_asks_its_host_and_never_this_machine() {
    let Some(shop) = Workshop::open("remote") else { return };
    let Some(host) = Host::start_testing(&shop) else { return };
    shop.build(shop.small_kickstart(DISK), &["--no-test", "--compression=zstd"]).exits(0);
    let import = |options: &str| {
        let client =
            [data("remote-client.sh"), host.pid.clone(), env!("CARGO_BIN_EXE_ksbake").into()];
        let import = "import out/image.qcow2 --ssh-key home/.ssh/id_ed25519.pub --wait";
        let words = import.split(' ').chain(options.split(' '));
        let arguments = ["--net", "bash"].into_iter().chain(client.iter().map(String::as_str));
        let run = tool(&shop.folder, "unshare", arguments.chain(words)).exits(0);
        assert_eq!(shop.read("decoy.log"), "", "the importer's own machine was probed");
        run
    };

    let run = import("--connect qemu+ssh://kvm.example/system --name a --network user=2222");

    assert_eq!(run.says("ssh answers after").stdout, "127.0.0.1:2222\n");
    host.output(&format!("ssh {SSH_OPTIONS} -p 2222 root@127.0.0.1 true; virsh destroy a"));

    let socket = format!("/proc/{}/root/run/libvirt/libvirt-sock", host.pid);
    let run = import(&format!("--connect qemu+unix:///system?socket={socket} --name b"));

    let address = run.says("ssh was not tried").never_says("ssh answers").stdout;
    host.run("virsh domifaddr b").prints(&format!("{}/24", address.trim()));
}

//! Tests what `ksbake run` refuses before it starts a VM.

use std::net::TcpListener;

use crate::support::{ksbake, shell};

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    shell(folder.path(), "touch a.ks empty.qcow2; printf 'QFI\\xfb' >cut; echo a | gzip >packed");
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let on_busy_port = format!("empty.qcow2 -p {}:22", busy.local_addr().unwrap().port());
    let cases = [
        ("absent.qcow2", "cannot read absent.qcow2"),
        ("empty.qcow2", "is not a disk image"),
        ("cut", "cannot read cut"),
        ("packed", "gzip -dc"),
        ("empty.qcow2 --size 20G", "--size is for building a kickstart"),
        ("empty.qcow2 --shell", "--shell is for building a kickstart"),
        ("a.ks --vars a.fd", "--vars is for an image"),
        ("empty.qcow2 -p 0:22", "as in 8080:80"),
        ("empty.qcow2 -p ssh", "as in 8080:80"),
        (&on_busy_port, "cannot listen on the host's port"),
        ("empty.qcow2 uname", "unexpected argument"),
    ];
    for (arguments, cause) in cases {
        ksbake(folder.path(), format!("run {arguments}").split(' ')).exits(2).says(cause);
    }
}

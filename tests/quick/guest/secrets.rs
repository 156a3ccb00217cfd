//! Tests the first boot's job that makes a machine's secrets. `tests/image/services.rs` runs it with the real packages.

use super::Machine;

#[test]
fn a_secret_is_made_once_and_a_failure_is_tried_again() {
    let Some(machine) = Machine::new() else { return };
    let run = "bash /usr/libexec/ksbake/secrets.sh";
    machine.output(
        "mkdir -p /etc/{bind,munge,varnish} /var/lib/rabbitmq
        printf '%s\\n' '640 0:0 /etc/bind/rndc.key' '400 0:0 /etc/munge/munge.key' '600 0:0 /etc/varnish/secret' \\
          '400 0:0 /var/lib/rabbitmq/.erlang.cookie' >/var/lib/ksbake/secrets
        stand_in rndc-confgen 'exit 1'
        echo from cloud-init >/etc/varnish/secret; touch /var/lib/rabbitmq/.erlang.cookie",
    );
    let cookie =
        "stat -c %a /var/lib/rabbitmq/.erlang.cookie; cat /var/lib/rabbitmq/.erlang.cookie";

    // munge's package is gone, which is no failure.
    machine
        .run(run)
        .exits(1)
        .says("cannot make /etc/bind/rndc.key")
        .never_says("cannot make /etc/munge");
    let first = machine.output(cookie);
    machine.output(&format!("stand_in rndc-confgen 'echo key >/etc/bind/rndc.key'; {run}"));

    assert!(first.starts_with("400\n") && first.len() == 60, "{first}");
    assert_eq!(machine.output(cookie), first);
    let rest =
        "stat -c %a /etc/bind/rndc.key; cat /etc/varnish/secret; test ! -e /var/lib/ksbake/secrets";
    assert_eq!(machine.output(rest), "640\nfrom cloud-init");
}

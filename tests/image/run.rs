//! Tests `ksbake run` and `build --shell`. Each machine boots once, and all further commands resume a copy of it.

use std::net::TcpListener;

use crate::support::{Run, http, tool};
use crate::workshop::{Workshop, common, data};

const DISK: &str = "part / --size=2000 --fstype=ext4";
const BOOTS: &str = "booting under Secure Boot";

/// Runs shell commands that have ksbake on their search path.
fn bash(shop: &Workshop, commands: &str) -> Run {
    let (keys, cache, ksbake) = (common("keys"), &shop.cache, env!("CARGO_BIN_EXE_ksbake"));
    let start = format!(
        "export XDG_DATA_HOME={keys:?} KSBAKE_CACHE_DIR={cache:?} PATH=$(dirname {ksbake:?}):$PATH"
    );
    tool(&shop.folder, "bash", ["-eo", "pipefail", "-c", &format!("{start}\n{commands}")])
}

/// Runs `command` on a terminal, where it waits for each text of `dialogue` and then types its keys.
fn on_terminal(shop: &Workshop, command: &str, dialogue: &[(&str, &str)]) -> Run {
    shop.write(
        "dialogue",
        String::from_iter(dialogue.iter().map(|(text, keys)| format!("{text}\t{keys}\n"))),
    );
    bash(shop, &format!("python3 {:?} dialogue {command}", data("terminal.py")))
}

#[test]
fn a_kickstart_boots_once_and_then_runs_commands_and_shells() {
    let Some(shop) = Workshop::open("run") else { return };
    // The image has no account and no sshd, and a mount that it cannot find drops it into emergency mode.
    let post = "%post\necho 'LABEL=absent /srv ext4 x-systemd.device-timeout=5 0 0' >>/etc/fstab";
    let lines = format!(
        "{DISK}\nservices --disabled=sshd\n{post}\necho {} >/etc/mark\n%end",
        uuid::Uuid::new_v4()
    );
    shop.small_kickstart(&lines);

    let run = bash(&shop, "ksbake run test.ks --no-network -- mokutil --sb-state").exits(0);

    assert_eq!(run.says(BOOTS).says("emergency shell").stdout, "SecureBoot enabled\n");
    bash(&shop, "ksbake run test.ks --no-network -- true").exits(0).never_says(BOOTS);
    assert!(!shop.folder.join("out").exists());
    let image = shop.shell(&format!("ls -t {:?}/v1/drafts/*/image.qcow2 | sed -n 1p", shop.cache));
    let run = format!("ksbake run {:?} --no-network", image.trim());
    check_commands(&shop, &run);
    check_shell(&shop, &run);
    check_ports(&shop, &run);
    // Each of these makes it boot afresh, which the time limit cuts short.
    let afresh = |commands: &str| {
        bash(&shop, &format!("{commands} --timeout 1 -- true")).exits(1).says(BOOTS)
    };
    afresh(&run.replace("--no-network", ""));
    let other = "ksbake key new --key key --cert cert; ksbake enroll --cert cert --output other.fd";
    afresh(&format!("{other}; {run} --vars other.fd"));
    shop.write(
        "bin/qemu-system-x86_64",
        "#!/bin/sh\n[ $1 = --version ] && echo newer\nexec /usr/bin/${0##*/} \"$@\"",
    );
    afresh(&format!("chmod +x bin/*; PATH=$PWD/bin:$PATH {run}"));
    let stream = format!("$(ls -t {:?}/v1/machines/*/stream | sed -n 1p)", shop.cache);
    let damage = |file: &str| {
        format!("printf damage | dd of={file} bs=1 seek=9999999 conv=notrunc status=none")
    };
    afresh(&format!("{}; {run}", damage(&stream))).says("is damaged");
    let keep_time = format!(
        "touch -r {0:?} time; {1}; touch -r time {0:?}",
        image.trim(),
        damage(image.trim())
    );
    afresh(&format!("{keep_time}; {run}")).never_says("is damaged");
    shop.small_kickstart(&lines.replace("/etc/mark", "/etc/other"));
    afresh("ksbake run test.ks --no-network");
}

fn check_commands(shop: &Workshop, run: &str) {
    let words = r#"sh -c 'printf "[%s]" "$@"; echo bad >/dev/stderr; touch /left; exit 7' sh 'a  b' '' '$x'"'""#;
    let ended = bash(shop, &format!("{run} -- {words}")).exits(7);
    assert_eq!((&*ended.stdout, &*ended.stderr), ("[a  b][][$x']", "bad\n"));
    bash(shop, &format!("{run} -- absent")).exits(127).says("absent");
    bash(shop, &format!("head -c 9M /dev/urandom >data; {run} -- cat <data | cmp - data")).exits(0);
    bash(shop, &format!("{run} -- yes | head -n 1")).exits(141).never_says("error");
    bash(shop, &format!("{run} -- reboot --force --force")).exits(1).says("ends the machine");
    // Without a command and a terminal, the shell reads its commands from standard input.
    let script = "test ! -e /left && head -c 16 /dev/urandom | md5sum && date +%s && cat /sys/class/tpm/tpm0/pcr-sha256/11";
    let [first, second] =
        [(); 2].map(|()| bash(shop, &format!("echo '{script}' | {run}")).exits(0).stdout);
    let [first, second] = [&first, &second].map(|text| Vec::from_iter(text.lines()));
    assert!(
        first[0] != second[0] && first[2] == second[2] && first[2].contains(['1', 'A']),
        "{first:?} {second:?}"
    );
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    assert!(second[1].parse::<u64>().unwrap().abs_diff(now) < 20, "{second:?}");
}

fn check_shell(shop: &Workshop, run: &str) {
    let dialogue = [
        ("~# ", "stty size; echo $TERM; sh -c 'echo sleep$0; exec sleep 999' ing⏎"),
        ("30 100", "resize"),
        ("sleeping", "\u{3}"),
        ("~# ", "until stty size | grep 40; do sleep 1; done; exit 5⏎"),
    ];
    on_terminal(shop, run, &dialogue).exits(5).prints("xterm").prints("40 120");
    on_terminal(shop, &format!("{run} -- sh -c 'tty; sleep 999'"), &[("/dev/hvc0", "\u{1d}")])
        .exits(129);
}

/// The guest may be reached, and reaches nothing, not even a server of this host.
fn check_ports(shop: &Workshop, run: &str) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let server = http::serve(|_, _| ("200 OK", Vec::new()));
    let host_port = server.to_string().rsplit(':').next().unwrap().to_owned();
    shop.write(
        "serve.sh",
        format!(
            "set -e; card=$(ls /sys/class/net | grep -vx lo); ip address add 10.0.2.77/24 dev $card; ip link set $card up
            timeout 5 bash -c ': </dev/tcp/10.0.2.2/{host_port}' && exit 1
            systemd-socket-activate --listen=80 --accept --inetd echo served & sleep 30"
        ),
    );
    let commands = format!(
        "{run} -p {port}:80 <serve.sh 2>said & until grep -q Listening said; do kill -0 $!; sleep 1; done
        cat </dev/tcp/127.0.0.1/{port}; kill $!"
    );
    bash(shop, &commands).exits(0).prints("served");
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_ordinary_user_resumes_an_encrypted_image_that_has_no_other_file_and_no_passphrase_is_kept() {
    let Some(shop) = Workshop::open("run-encrypted") else { return };
    let disk = "part /boot --size=300 --fstype=ext4\npart / --size=2000 --fstype=ext4 --encrypted --passphrase=S3CRET-words \
        --pbkdf=pbkdf2 --pbkdf-iterations=1000";
    shop.build(shop.small_kickstart(disk), &["--no-test", "--compression=zstd"]).exits(0);
    let ksbake = env!("CARGO_BIN_EXE_ksbake");
    shop.shell(&format!("cp {ksbake:?} out/image.qcow2 .; echo S3CRET-words >right; echo mistyped >wrong; chown nobody ."));
    // The bind mount lets the user reach the test's files, wherever the repository is.
    let as_user = |arguments: &str| {
        let script = format!(
            "mount --bind . /mnt; cd /mnt; unset ${{!XDG_@}}
            HOME=/mnt exec setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups \
                ./ksbake run image.qcow2 --no-network {arguments}"
        );
        tool(&shop.folder, "unshare", ["--mount", "bash", "-euc", &script])
    };

    as_user("--passphrase-file right -- systemctl is-system-running").exits(0).says(BOOTS);

    as_user("--passphrase-file right -- findmnt /")
        .exits(0)
        .prints("/dev/mapper/")
        .never_says(BOOTS);
    as_user("--passphrase-file wrong --timeout 1 -- true")
        .exits(1)
        .says("another passphrase")
        .says(BOOTS);
    // The passphrase is in the guest's memory as it is, and in Base64.
    tool(&shop.folder, "grep", ["-rlE", "S3CRET-words|UzNDUkVU", ".cache"]).exits(1);
    shop.shell("ls .cache/ksbake/v1/machines/*/stream; cmp image.qcow2 out/image.qcow2");
}

#[test]
fn a_script_that_fails_gives_a_shell_in_its_sandbox_and_no_image() {
    let Some(shop) = Workshop::open("shell") else { return };
    shop.write("decoy", "precious");
    for (section, file) in
        [("%pre", "/tmp/left"), ("%post --nochroot", "/mnt/sysroot/left"), ("%post", "/left")]
    {
        shop.small_kickstart(&format!(
            "{DISK}\n{section}\necho as it was $((6 * 7)) >{file}; false\n%end"
        ));
        let look = format!(
            "cat {file} {:?} /run/ksbake-script; sh -c 'echo sleep$0; exec sleep 999' ing⏎",
            shop.folder.join("decoy")
        );
        let dialogue = [("# ", &*look), ("sleeping", "\u{3}"), ("# ", "exit⏎")];

        let run = on_terminal(&shop, "ksbake build test.ks --name image --shell", &dialogue);

        assert!(matches!(run.code, Some(1 | 2)), "{run:?}");
        run.prints("as it was 42")
            .prints("$((6 * 7))")
            .never_says("precious")
            .never_says("no job control");
        assert!(!shop.folder.join("out/image.qcow2").exists());
    }
    bash(&shop, "echo 'cat /left' | ksbake build test.ks --shell").exits(1).says("as it was 42");
}

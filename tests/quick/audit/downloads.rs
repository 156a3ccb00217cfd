//! Tests what `import` makes of an image and of the files that come with it. libvirt's test driver starts nothing.
#![cfg(feature = "libvirt")]

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{UKI, chain};
use crate::fixture::Folder;
use crate::support::{Run, have};

const LUKS: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const UTF16: &str = "iconv -t UTF-16";

/// Makes `disk.raw`, with the marks of an image that ksbake has built.
fn image() -> Option<Folder> {
    let folder = chain()?;
    folder.shell("mkdir esp/EFI/ksbake; cp own.crt esp/ksbake.cer; cp own.crt disk.cer");
    folder.make_disk(12);
    Some(folder)
}

fn import(folder: &Folder, words: &str) -> Run {
    folder
        .ksbake(&format!("import {words} --name a -c test:///default --virt-type qemu --print-xml"))
}

#[test]
fn a_qcow2_file_that_is_cut_short_anywhere_is_refused() {
    let Some(folder) = image() else { return };
    folder.shell("truncate -s 8M disk.raw; sgdisk -e disk.raw; seq 600000 | dd of=disk.raw bs=1M seek=3 conv=notrunc");
    for options in ["", "-c", "-c -o compression_type=zstd", "-o compat=0.10"] {
        folder.shell(&format!("qemu-img convert -O qcow2 {options} disk.raw whole"));
        import(&folder, "whole").exits(0);
        let whole = folder.read("whole");
        // The last sector of a compressed image is padded with zeros, whose loss does no harm.
        let end = whole.iter().rposition(|&byte| byte != 0).unwrap();
        for length in [end / 8, end / 2, end - 5000, end - 20] {
            folder.write("cut", &whole[..length]);
            for run in [
                import(&folder, "cut"),
                folder.ksbake("audit cut --vars disk.vars.fd"),
                folder.ksbake("resign cut --no-test"),
            ] {
                run.exits(2).says("truncated");
            }
        }
    }
}

#[test]
fn a_wrong_digest_is_noticed_in_every_form_of_checksum_file() {
    let Some(folder) = image() else { return };
    folder.shell("cp disk.raw good");
    for (name, command) in [
        ("disk-CHECKSUM.txt", "sha256sum --tag disk.* | sed 's/$/\\r/'"),
        ("disk-CHECKSUM (1)", "sha256sum --tag disk.raw"),
        ("CHECKSUM", "sha256sum --binary ./disk.raw"),
        ("SHA256SUMS", &format!("sha256sum $PWD/disk.raw | {UTF16}")),
        ("SHA512SUMS", "sha512sum disk.raw"),
        ("checksums.txt", "openssl dgst -sha256 disk.raw"),
        ("disk.raw.sha256", "sha256sum <disk.raw | cut -c 1-64 | tr a-f A-F"),
    ] {
        folder.shell(&format!(
            "cp good disk.raw; text=$({command} | base64); base64 -d <<<$text >'{name}'"
        ));
        import(&folder, "disk.raw").exits(0).says("disk.raw matches");

        folder.shell("printf x | dd of=disk.raw bs=1 seek=500000 conv=notrunc");

        import(&folder, "disk.raw").exits(1).says("does not match").says(name);
        folder.shell(&format!("rm '{name}'"));
    }
    folder.write("SHA256SUMS", "");
    import(&folder, "disk.raw").exits(1).says("SHA256SUMS is empty");
    folder.shell("sha256sum disk.* >SHA256SUMS; echo >>disk.vars.fd");
    import(&folder, "disk.raw").exits(1).says("disk.vars.fd does not match");
}

#[test]
fn an_ssh_key_is_taken_as_people_save_it_and_refused_if_it_is_damaged() {
    let Some(folder) = image().filter(|_| have(&["ssh-keygen"])) else { return };
    for kind in ["ed25519", "ecdsa", "rsa"] {
        let key = folder
            .shell(&format!("rm -f id*; ssh-keygen -q -t {kind} -N '' -C '' -f id; xargs <id.pub"));
        let run = |command: &str| {
            folder.shell(&format!("{{ {command}; }} <id.pub >given"));
            import(&folder, "disk.raw --ssh-key given")
        };
        for command in [
            "cat",
            UTF16,
            "sed 's/^/\\xef\\xbb\\xbf/; s/$/\\r/'",
            "ssh-keygen -e -f id.pub",
            "echo '# mine'; cat",
        ] {
            run(command).exits(0).prints(&format!("ssh-keys={}<", STANDARD.encode(key.trim())));
        }
        for command in [
            "tr ' ' '\\t'",
            r#"sed 's/^/from="192.0.2.1",command="a b" /'"#,
            r"sed 's/$/ J\xf6rg/'",
        ] {
            run(command).exits(0);
        }
        for (command, cause) in [
            ("head -c 72", "cut short"),
            ("fold -w 60", "cut short"),
            ("fold -w 60 | xargs", "cut short"),
            ("xargs | sed 's/.*/\"&\"/'", "given:1"),
            ("sed 's/^.//'", "not exactly"),
            ("sed 's/^./\\u&/'", "not exactly"),
            ("sed 's/^/key: /'", "no option"),
            ("sed 's/ $/\\xc2\\xa0me/'", "U+00A0"),
            ("sed 's/.*/&me&/'", "second key"),
            ("cat id", "private key"),
        ] {
            run(command).exits(2).says(cause);
        }
    }
}

#[test]
fn user_data_is_refused_if_and_only_if_cloud_init_would_skip_it() {
    let Some(folder) = image() else { return };
    let good = r"printf '#cloud-config\nfqdn: a\n'";
    for (command, fault) in [
        (good.to_owned(), None),
        (format!("{good} | {UTF16}"), None),
        (format!("{good} | gzip"), None),
        (r"printf '#!/bin/sh\r\ntrue\r\n'".into(), None),
        (r"printf '\n#cloud-config\na: 1\na: !!binary AA==\n1: [{b: ~}]\n'".into(), None),
        (r"printf '## template: jinja\n#cloud-config\nfqdn: {{ v1.id }}\n'".into(), None),
        (r"printf 'Content-Type: text/cloud-config\nMIME-Version: 1.0\n\nfqdn: a\n'".into(), None),
        (r"printf 'Content-Type: text/cloud-config\n\nfqdn: a\n'".into(), Some("data:1:")),
        (r"printf '#cloud-conifg\nfqdn: a\n'".into(), Some("data:1:")),
        (r"printf 'fqdn: a\n' | gzip".into(), Some("data:1:")),
        (format!("{good} | gzip | head -c 20"), Some("gzip")),
        (r"printf '## template: jinja\nfqdn: a\n'".into(), Some("data:2:")),
        (r"printf '#cloud-config\n# J\xf6rg\na: b # J\xf6rg\n'".into(), None),
        (r"printf '#cloud-config\na: \042b # J\xf6rg\042\n'".into(), Some("data:2:")),
        (format!("{good} | iconv -t UTF-16LE"), Some("without a byte-order mark")),
        (r"printf '#cloud-config\nusers:\n\t- a\n'".into(), Some("data:3:")),
        (r"printf '#cloud-config\nusers:\n\xc2\xa0 - a\n'".into(), Some("no-break space")),
        (r"printf '#cloud-config\npassword:S3CRET\n'".into(), Some("no settings")),
    ] {
        folder.shell(&format!("{command} >data || true"));
        let run = import(&folder, "disk.raw --user-data data").never_says("S3CRET");
        match fault {
            None => run.exits(0),
            Some(cause) => run.exits(2).says(cause),
        };
    }
}

#[test]
fn an_import_is_as_protected_as_the_image_allows_unless_an_option_says_otherwise() {
    let Some(folder) = image().filter(|_| have(&["cryptsetup"])) else { return };
    folder.shell(&format!(
        "truncate -s 4M luks; echo own >passphrase
        cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 --uuid {LUKS} luks passphrase"
    ));
    let (in_luks, beside_luks) =
        (format!("root=/dev/vg/root rd.luks.uuid={LUKS}"), "root=/dev/vda3");
    // These are the fields of image.json after its format. The first two are as the first release with that file wrote them.
    let (old, plain) =
        (r#""encrypted":true,"cloud_init":false"#, r#""encrypted":false,"cloud_init":false"#);
    let [public, private] = [true, false].map(|is| format!(r#"{old},"public_passphrase":{is}"#));
    let strict = format!(r#"{plain},"strict":true"#);
    // Each case has whether the VM gets its keys from the import, and whether it is strict.
    for (fields, command_line, options, expected) in [
        (&*public, &*in_luks, "", (true, true)),
        (old, &in_luks, "", (true, true)),
        (&public, &in_luks, " --no-strict", (true, false)),
        (&public, &in_luks, " --no-encrypt", (false, false)),
        (&private, &in_luks, "", (false, false)),
        (&private, &in_luks, " --passphrase-file passphrase", (true, true)),
        (&public, beside_luks, "", (false, false)),
        (plain, beside_luks, "", (true, false)),
        (&strict, beside_luks, "", (true, true)),
        (&strict, beside_luks, " --no-strict", (true, false)),
    ] {
        folder.write("esp/EFI/ksbake/image.json", format!(r#"{{"format":1,{fields}}}"#));
        folder.script(&format!(
            "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline '{command_line}' -o uki; sign own uki {UKI}"
        ));
        folder.make_disk(12);
        folder.shell("truncate -s 10M disk.raw; sgdisk -e --new=2:4M:+4M disk.raw; dd if=luks of=disk.raw bs=1M seek=4 conv=notrunc");

        let xml = import(&folder, &format!("disk.raw{options}")).exits(0).stdout;

        assert_eq!(
            (xml.contains("ksbake.import="), xml.contains("fwcfg")),
            expected,
            "{fields} {command_line}{options}"
        );
    }
    import(&folder, "disk.raw --encrypt").exits(2).says("whose root is in LUKS");

    // An image that does not say so is known to be strict by the variables beside it.
    folder.shell("rm esp/EFI/ksbake/image.json");
    folder.make_disk(12);
    import(&folder, "disk.raw").exits(0).never_says("fwcfg");
    folder
        .ksbake(
            "enroll --strict --cert own.crt --vars disk.vars.fd --shim esp/EFI/BOOT/BOOTX64.EFI",
        )
        .exits(0);
    import(&folder, "disk.raw").exits(0).prints("fwcfg");
}

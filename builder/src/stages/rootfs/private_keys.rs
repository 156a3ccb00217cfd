//! Finds the private keys in a tree, by their contents or else by their names.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use anyhow::Result;
use fs_err as fs;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use walkdir::WalkDir;

use crate::host::Tree;

const MAX_BYTES: u64 = 1 << 20;
/// What comes before a key in PEM and OpenSSH, OpenPGP, OpenVPN, WireGuard, DNSSEC, PuTTY and age.
const MARKERS: [&str; 8] = [
    "PRIVATE KEY-----",
    "PRIVATE KEY BLOCK-----",
    "-----BEGIN OpenVPN Static key",
    "PrivateKey =",
    "PrivateKey=",
    "Private-key-format:",
    "Private-Lines:",
    "AGE-SECRET-KEY-",
];
/// The ends of the names of files that hold a bare key.
const NAMES: [&str; 5] = [".key", "_key", "/authkey", "secret", "cookie"];

/// Returns the paths of the files that hold a key. Packages ship examples in `/usr`, so only what has changed there
/// `since` the installation counts.
pub(super) fn find(tree: &Tree, since: SystemTime) -> Result<BTreeSet<String>> {
    let since = since.duration_since(SystemTime::UNIX_EPOCH)?.as_secs().try_into()?;
    let documentation = tree.root().join("usr/share/doc");
    let mut found = BTreeSet::new();
    for entry in
        WalkDir::new(tree.root()).into_iter().filter_entry(|entry| entry.path() != documentation)
    {
        let entry = entry?;
        let (path, file) =
            (Path::new("/").join(entry.path().strip_prefix(tree.root())?), entry.metadata()?);
        let is_packaged = path.starts_with("/usr") && file.ctime() < since;
        if !file.is_file() || is_packaged || !(1..=MAX_BYTES).contains(&file.len()) {
            continue;
        }
        let path = path.to_string_lossy().into_owned();
        // A file that only some may read, and none may run, is what its name says.
        let is_named = file.mode() & 0o115 == 0 && NAMES.iter().any(|name| path.ends_with(name));
        if is_named || holds_key(&fs::read(entry.path())?) {
            found.insert(path);
        }
    }
    Ok(found)
}

fn holds_key(bytes: &[u8]) -> bool {
    const DER_SEQUENCE: u8 = 0x30;
    if bytes.first() == Some(&DER_SEQUENCE)
        && (PKey::private_key_from_der(bytes).is_ok() || Pkcs12::from_der(bytes).is_ok())
    {
        return true;
    }
    let Ok(text) = str::from_utf8(bytes) else { return false };
    // Comments and programs name these markers too, but no key follows there.
    let key_follows = |rest: &str| {
        let near = &rest.as_bytes()[..rest.len().min(200)];
        let mut words = near.split(|byte| !byte.is_ascii_alphanumeric() && !b"+/".contains(byte));
        words.any(|word| {
            word.len() >= 32 && word.iter().filter(|byte| byte.is_ascii_digit()).count() >= 2
        })
    };
    MARKERS.iter().any(|marker| text.split(marker).skip(1).any(key_follows))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use ksbake_signing::{KeyPair, Signer};

    use super::*;

    #[test]
    fn keys_are_found_in_the_forms_in_which_servers_keep_them() {
        let pair = KeyPair::generate("test").unwrap();
        let (pem, certificate) =
            (pair.private_key_pem().unwrap(), pair.certificate().to_pem().unwrap());
        let der = PKey::private_key_from_pem(&pem).unwrap().private_key_to_der().unwrap();
        let json = serde_json::to_vec(&String::from_utf8_lossy(&pem)).unwrap();
        let wireguard = format!("[Interface]\nPrivateKey = {}=\n", &"a1B2".repeat(11)[..43]);
        let cases: [(&str, &[u8], u32, bool); 13] = [
            ("/etc/app/server.pem", &pem, 0o644, true),
            ("/etc/haproxy/both.pem", &[&certificate[..], &pem].concat(), 0o600, true),
            ("/opt/app/key.der", &der, 0o644, true),
            ("/root/account.json", &json, 0o644, true),
            ("/etc/wireguard/wg0.conf", wireguard.as_bytes(), 0o600, true),
            ("/etc/corosync/authkey", &[7; 256], 0o400, true),
            ("/etc/app/server.crt", &certificate, 0o644, false),
            ("/etc/app/server.der", pair.certificate().der(), 0o644, false),
            ("/etc/app/app.conf", b"# It starts with -----BEGIN PRIVATE KEY-----\n", 0o644, false),
            ("/etc/unbound/root.key", b". IN DNSKEY 257 3 8", 0o644, false),
            ("/etc/freeradius/mods-available/yubikey", b"yubikey {}", 0o640, false),
            (
                "/var/lib/dpkg/status",
                b" /etc/a/PrivateKey.conf 0cc175b9c0f1b6a831c399e269772661",
                0o644,
                false,
            ),
            ("/usr/lib/app/example.pem", &pem, 0o644, false),
        ];
        let folder = tempfile::tempdir().unwrap();
        let tree = Tree::new(folder.path());
        for (path, contents, mode, _) in cases {
            tree.write(path, contents, mode).unwrap();
        }
        let expected = cases.iter().filter(|case| case.3).map(|case| case.0.to_owned());
        let minute = Duration::from_secs(60);
        assert_eq!(find(&tree, SystemTime::now() + minute).unwrap(), expected.collect());
        assert!(
            find(&tree, SystemTime::now() - minute).unwrap().contains("/usr/lib/app/example.pem")
        );
    }
}

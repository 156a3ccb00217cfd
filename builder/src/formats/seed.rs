//! Writes a seed for cloud-init's NoCloud data source, which is a FAT volume with the label `CIDATA`.

use std::io::{Cursor, Write};

use anyhow::Result;
use serde_json::{Value, json};
use uuid::Uuid;

use super::fat;

/// The room for FAT's own structures. It also makes the volume large enough for FAT16.
const SPARE_BYTES: usize = 5 << 20;

pub(crate) struct Seed<'a> {
    /// cloud-init sets a machine up again whenever this changes.
    pub(crate) instance: Uuid,
    /// The public keys for the default user.
    pub(crate) ssh_keys: &'a [String],
    pub(crate) user_data: &'a [u8],
    /// The settings that apply unless the user data has others.
    pub(crate) vendor_data: Option<Value>,
    /// Whether cloud-init must leave the network as the image configures it.
    pub(crate) keeps_network: bool,
}

/// Writes `settings` as cloud-config. JSON is a subset of YAML, and its quoting keeps all text from becoming markup.
pub(crate) fn cloud_config(settings: &Value) -> Vec<u8> {
    format!("#cloud-config\n{settings:#}\n").into_bytes()
}

impl Seed<'_> {
    pub(crate) fn volume(&self) -> Result<Vec<u8>> {
        let meta_data = json!({"instance-id": self.instance, "public-keys": self.ssh_keys});
        let files = [
            ("meta-data", Some(meta_data.to_string().into_bytes())),
            ("user-data", Some(self.user_data.to_vec())),
            ("vendor-data", self.vendor_data.as_ref().map(cloud_config)),
            ("network-config", self.keeps_network.then(|| b"config: disabled\n".to_vec())),
        ];
        let size = (self.user_data.len() + SPARE_BYTES).next_multiple_of(1 << 20);
        let mut volume = Cursor::new(vec![0; size]);
        fat::format(&mut volume, size as u64, self.instance.as_fields().0, Some("CIDATA"))?;
        let file_system = fat::mount(&mut volume)?;
        for (name, contents) in files {
            if let Some(contents) = contents {
                file_system.root_dir().create_file(name)?.write_all(&contents)?;
            }
        }
        file_system.unmount()?;
        Ok(volume.into_inner())
    }
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::{have, shell};

    use super::*;

    #[test]
    fn outside_tools_find_the_label_and_the_files() {
        if !have(&["blkid", "fsck.fat", "mtype"]) {
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        for length in [0, 9 << 20] {
            let user_data = vec![b'x'; length];
            let vendor_data = Some(json!({"fqdn": "a: \"b\"\n#c"}));
            let seed = Seed {
                instance: Uuid::from_u128(1),
                ssh_keys: &[],
                user_data: &user_data,
                vendor_data,
                keeps_network: false,
            };
            std::fs::write(folder.path().join("seed"), seed.volume().unwrap()).unwrap();
            let found = shell(
                folder.path(),
                "fsck.fat -n seed >&2; blkid -p -o value -s LABEL seed; mtype -i seed ::user-data | wc -c
                mtype -i seed ::vendor-data; mtype -i seed ::meta-data",
            );
            let (vendor, id) = (r#""fqdn": "a: \"b\"\n#c""#, seed.instance);
            assert_eq!(
                found,
                format!(
                    "CIDATA\n{length}\n#cloud-config\n{{\n  {vendor}\n}}\n{{\"instance-id\":\"{id}\",\"public-keys\":[]}}"
                )
            );
        }
    }
}

//! The settings of a new machine. They reach it in one of two ways, so that nothing is set up twice: as credentials for
//! the image's own first-boot service or, if there is user data, in a seed for cloud-init.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::error::bad_input;
use crate::formats::seed::Seed;
use crate::formats::{ssh_key, user_data};
use crate::host::files::{read_text, read_text_or_binary};

#[derive(Default, PartialEq, Eq)]
pub(crate) struct Setup {
    pub(super) hostname: Option<String>,
    pub(super) user: Option<String>,
    /// The public ssh keys, each a line of authorized_keys.
    pub(super) ssh_keys: Vec<String>,
    pub(super) user_data: Option<Vec<u8>>,
    /// Whether cloud-init must leave the network as the image configures it.
    pub(super) keeps_network: bool,
}

impl Setup {
    pub(crate) fn read(
        hostname: Option<String>,
        user: Option<String>,
        key_files: &[PathBuf],
        data_file: Option<&Path>,
    ) -> Result<Self> {
        let keys = key_files.iter().map(|file| public_keys(file)).collect::<Result<Vec<_>>>()?;
        let user_data = data_file.map(user_data).transpose()?;
        Ok(Self { hostname, user, ssh_keys: keys.concat(), user_data, keeps_network: false })
    }

    /// The name and the value of each systemd credential.
    pub(super) fn credentials(&self) -> Vec<(&'static str, String)> {
        if self.user_data.is_some() {
            let has_keys = !self.ssh_keys.is_empty();
            return Vec::from_iter(has_keys.then(|| ("ksbake.no-root-password", "1".to_owned())));
        }
        let all = [
            ("ksbake.hostname", self.hostname.clone()),
            ("ksbake.user", self.user.clone()),
            ("ksbake.ssh-keys", (!self.ssh_keys.is_empty()).then(|| self.ssh_keys.join("\n"))),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    pub(super) fn seed(&self) -> Result<Option<Vec<u8>>> {
        let Some(user_data) = &self.user_data else { return Ok(None) };
        let (instance, vendor_data) = (Uuid::new_v4(), self.vendor_data());
        Seed {
            instance,
            ssh_keys: &self.ssh_keys,
            user_data,
            vendor_data,
            keeps_network: self.keeps_network,
        }
        .volume()
        .map(Some)
    }

    fn vendor_data(&self) -> Option<Value> {
        let mut settings = json!({});
        if let Some(name) = &self.hostname {
            settings["fqdn"] = json!(name);
            settings["prefer_fqdn_over_hostname"] = json!(true);
            settings["manage_etc_hosts"] = json!("localhost");
        }
        // The keys of the meta data go to the distribution's default user, who has sudo, and to root. `user` renames
        // that user, and holds even if the user data lists others.
        match self.user.as_deref().unwrap_or("root") {
            _ if self.ssh_keys.is_empty() => {}
            "root" => settings["disable_root"] = json!(false),
            name => settings["user"] = json!({"name": name}),
        }
        (settings != json!({})).then_some(settings)
    }
}

/// Reads the public ssh keys in `file`. They end up in the VM's definition, so anything else, above all a private key,
/// is refused.
fn public_keys(file: &Path) -> Result<Vec<String>> {
    ssh_key::read_all(&read_text(file, ssh_key::options_of)?).map_err(|(line, fault)| {
        bad_input!(
            "{}:{line}: this is not a public ssh key that sshd would take, as {fault}",
            file.display()
        )
    })
}

fn user_data(file: &Path) -> Result<Vec<u8>> {
    user_data::read(read_text_or_binary(file)?).map(String::into_bytes).map_err(|(line, fault)| {
        bad_input!("{}:{line}: cloud-init would ignore this file, as {fault}", file.display())
    })
}

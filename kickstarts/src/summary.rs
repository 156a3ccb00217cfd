//! Makes an outline of a kickstart that is safe to print as JSON.

use serde::Serialize;

use crate::model::{Format, ScriptKind, Sizing};
use crate::{Kickstart, Spanned};

/// What a kickstart says, in outline. Its only use is to be serialised.
///
/// It holds no command's password and no URL, but scripts appear as they were written.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    lang: Option<String>,
    timezone: Option<String>,
    hostname: Option<String>,
    kernel_args: Option<String>,
    services: Services,
    users: Vec<User>,
    packages: Packages,
    volumes: Vec<Volume>,
    scripts: Vec<Script>,
    addons: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize)]
struct Services {
    enabled: Vec<String>,
    disabled: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
struct User {
    name: String,
    groups: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
struct Packages {
    environment: Option<String>,
    groups: Vec<String>,
    excluded_groups: Vec<String>,
    install: Vec<String>,
    exclude: Vec<String>,
}

/// A `part` or `logvol` line.
#[derive(Debug, Clone, Serialize)]
struct Volume {
    mount: String,
    size_mib: Option<u64>,
    grow: bool,
    fstype: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
struct Script {
    kind: &'static str,
    interpreter: String,
    chroot: bool,
    error_on_fail: bool,
    body: String,
}

impl Kickstart {
    /// Returns the outline that `ksbake check --json` prints as `kickstart`.
    pub fn summary(&self) -> Summary {
        let services = self.services.clone().unwrap_or_default();
        let users = self.users.iter().map(|user| User {
            name: user.name.clone(),
            groups: user.groups.iter().map(|group| group.name.clone()).collect(),
        });
        Summary {
            lang: self.lang.as_ref().map(|lang| lang.locale.clone()),
            timezone: self.timezone.as_ref().and_then(|timezone| timezone.name.clone()),
            hostname: self.hostname.as_ref().map(|name| name.value.clone()),
            kernel_args: self.bootloader.as_ref().and_then(|bootloader| bootloader.append.clone()),
            services: Services { enabled: services.enabled, disabled: services.disabled },
            users: users.collect(),
            packages: packages(&self.packages),
            volumes: volumes(&self.storage),
            scripts: self.scripts.iter().map(script).collect(),
            addons: self.addons.iter().map(|addon| addon.name.clone()).collect(),
        }
    }
}

fn packages(packages: &crate::model::Packages) -> Packages {
    let names = |list: &[Spanned<String>]| list.iter().map(|name| name.value.clone()).collect();
    Packages {
        environment: packages.environment.as_ref().map(|name| name.value.clone()),
        groups: packages.groups.iter().map(|group| group.name.clone()).collect(),
        excluded_groups: names(&packages.excluded_groups),
        install: names(&packages.install),
        exclude: names(&packages.exclude),
    }
}

fn volumes(storage: &crate::model::Storage) -> Vec<Volume> {
    let volume = |mount: &str, sizing: &Sizing, format: &Format| Volume {
        mount: mount.to_owned(),
        size_mib: sizing.size_mib,
        grow: sizing.grow,
        fstype: format.fstype.clone(),
    };
    let partitions =
        storage.partitions.iter().map(|part| volume(&part.mount, &part.sizing, &part.format));
    let logical = storage
        .logical_volumes
        .iter()
        .map(|logvol| volume(&logvol.mount, &logvol.sizing, &logvol.format));
    partitions.chain(logical).collect()
}

fn script(script: &crate::model::Script) -> Script {
    Script {
        kind: match script.kind {
            ScriptKind::Pre => "pre",
            ScriptKind::PreInstall => "pre-install",
            ScriptKind::Post => "post",
            ScriptKind::OnError => "onerror",
        },
        interpreter: script.interpreter.clone(),
        chroot: script.chroot,
        error_on_fail: script.error_on_fail,
        body: script.body.clone(),
    }
}

//! Virtual machines under libvirt. All goes through its API, so the host may be another one.

mod address;
mod definition;
pub(crate) mod download;
mod first_boot;
pub(crate) mod import;
mod place;
mod storage;
mod variables;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ksbake_signing::VariableStore;
use virt::connect::Connect;
use virt::domain::Domain;

pub(crate) use self::definition::{Network, Setup, VirtType};
use self::place::Place;
use crate::error::bad_input;
use crate::host::{interrupt, ui};

const SHUTDOWN_LIMIT: Duration = Duration::from_secs(600);

pub(crate) struct Hypervisor {
    connection: Connect,
    uri: String,
}

impl Hypervisor {
    /// With no `uri`, libvirt chooses as it does for virsh.
    pub(crate) fn connect(uri: Option<&str>) -> Result<Self> {
        // libvirt would print each error, also those that we expect.
        virt::error::clear_error_callback();
        let connection = Connect::open(uri)
            .context("cannot reach libvirt; start it, or name another with --connect")?;
        Ok(Self { uri: connection.uri()?, connection })
    }

    fn is_session(&self) -> bool {
        self.uri.split('?').next().is_some_and(|it| it.ends_with("/session"))
    }

    fn is_local(&self) -> bool {
        Place::of(&self.uri) == Place::Here
    }

    /// Changes the firmware variables of the VM `name`. One that runs is refused, unless it may `restart`.
    pub(crate) fn edit_variables<T>(
        &self,
        name: &str,
        restart: bool,
        edit: impl FnOnce(&mut VariableStore) -> Result<T>,
    ) -> Result<T> {
        let domain = self.connection.lookup_domain_by_name(name);
        let domain = domain.map_err(|error| {
            bad_input!("{}: {}; see `virsh list --all`", self.uri, error.message())
        })?;
        ensure!(
            domain.is_persistent()?,
            "{name} is transient, and would be gone once shut down; define it first"
        );
        ensure!(
            !domain.has_managed_save(0)?,
            "{name} is suspended to disk; start it, and shut it down"
        );
        let was_running = domain.is_active()?;
        if was_running {
            ensure!(
                restart,
                "{name} is running, and would overwrite the change; shut it down, or give --restart"
            );
            shut_down(&domain, name)?;
        }
        let result = variables::edit(self, &domain, edit);
        if was_running {
            domain.create().with_context(|| format!("cannot start {name} again"))?;
        }
        result
    }
}

fn shut_down(domain: &Domain, name: &str) -> Result<()> {
    ui::note(format!("shutting {name} down"));
    domain.shutdown()?;
    let started = Instant::now();
    while domain.is_active()? {
        interrupt::check()?;
        ensure!(
            started.elapsed() < SHUTDOWN_LIMIT,
            "{name} has not shut down; do that from inside, and try again"
        );
        std::thread::sleep(Duration::from_millis(200));
    }
    Ok(())
}

/// The text of the first element at a path such as `os/nvram`, or with `@NAME` at its end, of that attribute.
fn xml_value(xml: &str, path: &str) -> Option<String> {
    let document = roxmltree::Document::parse(xml).ok()?;
    let (path, attribute) =
        path.split_once('@').map_or((path, None), |(path, name)| (path, Some(name)));
    let mut names = path.split('/').filter(|name| !name.is_empty());
    let node = names.try_fold(document.root_element(), |node, name| {
        node.children().find(|it| it.has_tag_name(name))
    })?;
    attribute.map_or(node.text(), |name| node.attribute(name)).map(str::to_owned)
}

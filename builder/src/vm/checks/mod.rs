//! The smoke test's checks. Some only judge the facts that the probe has collected. Others run more scripts in the
//! guest, or connect to it.

pub(super) mod addresses;
pub(super) mod boot_chain;
pub(super) mod firewall;
pub(super) mod first_login;
mod measurement;
pub(super) mod reach;
pub(super) mod remote;
pub(super) mod script;
pub(super) mod storage;
pub(super) mod system;
pub(super) mod units;

/// How long a service may take to answer once the boot has finished.
const SERVICE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(45);

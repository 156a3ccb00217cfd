//! Changes firewalld's default zone with its offline tool.

use anyhow::Result;

use crate::error::bad_input;
use crate::host::Tree;
use crate::plan::Plan;

const TOOL: &str = "firewall-offline-cmd";

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let Some(firewall) = &plan.settings.firewall else { return Ok(()) };
    if !firewall.enabled && !tree.has_program(TOOL) {
        return Ok(());
    }
    for service in firewall.services.iter().chain(&firewall.removed_services) {
        let defines = |top: &&str| tree.exists(format!("{top}/firewalld/services/{service}.xml"));
        if !["/usr/lib", "/etc"].iter().any(defines) {
            return Err(bad_input!(
                "firewall: the image's firewalld knows no service {service}; correct the name, or open its --port"
            ));
        }
    }
    // Each value gets a call of its own. If it is given several at once, the tool succeeds as long as one is valid.
    let changes = [
        ("--remove-service-from-zone", &firewall.removed_services),
        ("--add-service", &firewall.services),
        ("--add-port", &firewall.ports),
    ];
    for (option, values) in changes {
        for value in values {
            tree.command(TOOL).arg(format!("{option}={value}")).run()?;
        }
    }
    for interface in &firewall.trusted {
        tree.command(TOOL)
            .args(["--zone=trusted", &format!("--add-interface={interface}")])
            .run()?;
    }
    Ok(())
}

//! Checks the ways in which a new machine gets its first user: from a seed for cloud-init, or at a prompt.

use anyhow::Result;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::formats::seed::{Seed, cloud_config};
use crate::vm::probe::{Probe, Script, Sections};
use crate::vm::report::Check;

const NAME: &str = "cloud-init";
const USER: &str = "ksbake-test";
/// A public key that nobody has the private key for, as it consists of text.
const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGtzYmFrZSBzbW9rZSB0ZXN0OiBub2JvZHkgaGFzIGl0";
const MARK: &str = "/var/lib/cloud/instance/ksbake-test";

/// Returns the test's seed. It leaves the host name and the network alone, which other checks compare with the plan.
pub(in crate::vm) fn seed(instance: Uuid) -> Result<Vec<u8>> {
    let user_data = &cloud_config(&json!({
        "preserve_hostname": true,
        "users": [{"name": USER, "shell": "/bin/sh", "ssh_authorized_keys": [KEY]}],
        "runcmd": [["touch", MARK]],
    }));
    Seed { instance, ssh_keys: &[], user_data, vendor_data: None, keeps_network: true }.volume()
}

/// Checks that cloud-init has applied the seed. An image without cloud-init has no such check.
pub(in crate::vm) fn cloud_init(
    probe: &mut Probe,
    blocking_unit: Option<&str>,
) -> Result<Option<Check>> {
    let script = Script::shell(include_str!("../probe/cloud-init.sh"), &[USER, MARK]);
    let facts = Sections::parse(&probe.run(&script, "cloud-init's result")?.text);
    Ok(facts.has("installed").then(|| judge(&facts, blocking_unit)))
}

fn judge(facts: &Sections, blocking_unit: Option<&str>) -> Check {
    let result: Value = serde_json::from_str(facts.text("result")).unwrap_or_default();
    let source = result["v1"]["datasource"].as_str().unwrap_or_default();
    let sources = facts.text("sources");
    if !source.contains("NoCloud") {
        if let Some(switch) = facts.text("disabled").lines().next() {
            return Check::skipped(NAME, format!("{switch} turns it off"));
        } else if !sources.is_empty() && !sources.contains("NoCloud") {
            return Check::skipped(NAME, "the image's datasource_list lacks NoCloud");
        } else if let Some(unit) = blocking_unit {
            return Check::skipped(NAME, format!("its last stage waits for a person in {unit}"));
        }
    }
    let errors = result["v1"]["errors"].as_array().into_iter().flatten();
    let errors: Vec<_> = errors.filter_map(Value::as_str).collect();
    let verdict = if result.is_null() {
        Err("it has not run to its end; are its services enabled?".into())
    } else if !errors.is_empty() {
        Err(errors.join("\n"))
    } else if !source.contains("NoCloud") {
        Err(format!("it took its data from {source:?}, and not from the NoCloud seed"))
    } else if !facts.text("keys").contains(KEY) {
        Err("it has not made the seed's user with its key".into())
    } else if facts.text("command").is_empty() {
        Err("it has not run the seed's command".into())
    } else {
        Ok("a NoCloud seed makes a user with a key, and runs a command".into())
    };
    Check::of(NAME, verdict)
}

/// Reports the consoles that ask for an account, if any do.
pub(in crate::vm) fn prompt(facts: &Sections) -> Option<Check> {
    let consoles = facts.rows("listed").filter_map(|row| {
        let console = row.first()?.strip_prefix("ksbake-account@")?.strip_suffix(".service")?;
        (row.get(3) == Some(&"running")).then_some(console)
    });
    let consoles = consoles.collect::<Vec<_>>().join(" and ");
    let detail = format!("nobody can log in yet, so it asks for one on {consoles}");
    (!consoles.is_empty()).then(|| Check::passed("account", detail))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::report::Outcome::{Failed, Passed, Skipped};

    #[test]
    fn cloud_init_must_apply_the_seed_unless_the_image_tells_it_not_to() {
        let result = |source: &str, errors: &str| {
            format!(
                "@@ result\n{{\n \"v1\": {{\n  \"datasource\": \"{source}\",\n  \"errors\": [{errors}]\n }}\n}}\n"
            )
        };
        let seeded = result("DataSourceNoCloud [seed=/dev/vdb]", "");
        let effects = format!("@@ keys\n{KEY}\n@@ command\nran\n");
        let cases = [
            (format!("{seeded}{effects}"), Passed),
            (format!("{seeded}@@ keys\n{KEY}"), Failed),
            (format!("{seeded}@@ command\nran"), Failed),
            (
                result("DataSourceNoCloud [seed=/dev/vdb]", "\"('runcmd', OSError())\"") + &effects,
                Failed,
            ),
            (result("DataSourceNone", ""), Failed),
            (String::new(), Failed),
            ("@@ sources\ndatasource_list:\n  - NoCloud".into(), Failed),
            (result("DataSourceNone", "") + "@@ sources\ndatasource_list: [ Ec2, None ]", Skipped),
            ("@@ disabled\n/etc/cloud/cloud-init.disabled".into(), Skipped),
        ];
        for (output, expected) in cases {
            assert_eq!(judge(&Sections::parse(&output), None).outcome, expected, "{output}");
        }
    }
}

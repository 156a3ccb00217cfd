//! Checks that the guest has generated its own machine-id, and that SELinux is in the planned mode.

use uuid::Uuid;

use crate::plan::settings::SelinuxMode;
use crate::vm::probe::Sections;
use crate::vm::report::Check;

/// Checks that the image came without a machine-id. Such a system takes the VM's UUID as its machine-id, and every new
/// test machine has a new UUID.
pub(in crate::vm) fn machine_id(facts: &Sections, vm: Uuid) -> Check {
    let result = match facts.text("machine-id") {
        id if id == vm.simple().to_string() => Ok("made at this boot".into()),
        "" | "uninitialized" => Err("the guest has none".into()),
        id => Err(format!("{id} came with the image, so all its VMs would share it")),
    };
    Check::of("machine-id", result)
}

pub(in crate::vm) fn selinux(facts: &Sections, planned: Option<SelinuxMode>) -> Check {
    let actual = match facts.text("selinux-enforce") {
        "1" => SelinuxMode::Enforcing,
        "0" => SelinuxMode::Permissive,
        _ => SelinuxMode::Disabled,
    };
    let Some(wanted) = planned.or_else(|| configured_mode(facts)) else {
        return Check::skipped("selinux", "the image is not configured for it");
    };
    let init = facts.text("selinux-init");
    let result = if actual != wanted {
        Err(format!("{}, not {}", actual.name(), wanted.name()))
    } else if actual == SelinuxMode::Disabled {
        Ok("disabled".into())
    } else if !facts.text("autorelabel").is_empty() {
        Err("/.autorelabel asks for a relabel".into())
    } else if !init.contains(":init_t") {
        Err(format!("systemd runs as {init:?}, not in init_t: the files lack their labels"))
    } else {
        Ok(format!("{}, with no relabel", actual.name()))
    };
    Check::of("selinux", result)
}

fn configured_mode(facts: &Sections) -> Option<SelinuxMode> {
    let mut lines = facts.text("selinux-config").lines();
    let setting = lines.find_map(|line| line.trim().strip_prefix("SELINUX="))?;
    let has_argument = |word| facts.text("cmdline").split_whitespace().any(|other| other == word);
    Some(match setting.trim().to_ascii_lowercase().as_str() {
        "disabled" => SelinuxMode::Disabled,
        _ if has_argument("selinux=0") => SelinuxMode::Disabled,
        _ if has_argument("enforcing=0") => SelinuxMode::Permissive,
        _ if has_argument("enforcing=1") => SelinuxMode::Enforcing,
        "enforcing" => SelinuxMode::Enforcing,
        _ => SelinuxMode::Permissive,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::report::Outcome::{Failed, Passed, Skipped};

    #[test]
    fn selinux_must_run_as_planned_or_else_as_configured() {
        let on = "@@ selinux-enforce\n1\n@@ selinux-init\nsystem_u:system_r:init_t:s0\n";
        let config = "@@ selinux-config\n# SELINUX=disabled\nSELINUX=enforcing\n";
        let cases = [
            (String::new(), None, Skipped),
            (String::new(), Some(SelinuxMode::Disabled), Passed),
            (String::new(), Some(SelinuxMode::Enforcing), Failed),
            (config.to_owned(), None, Failed),
            (format!("{config}@@ cmdline\nro selinux=0"), None, Passed),
            (format!("{config}{on}"), None, Passed),
            (format!("{config}{on}"), Some(SelinuxMode::Permissive), Failed),
            (format!("{config}{on}@@ autorelabel\nyes"), None, Failed),
            (format!("{config}{on}@@ selinux-init\nsystem_u:system_r:kernel_t:s0"), None, Failed),
        ];
        for (output, planned, expected) in cases {
            assert_eq!(selinux(&Sections::parse(&output), planned).outcome, expected, "{output}");
        }
    }

    #[test]
    fn only_a_machine_id_made_at_this_boot_passes() {
        let vm = Uuid::from_u128(7);
        for (id, expected) in [(format!("{:032x}", 7), Passed), (format!("{:032x}", 8), Failed)] {
            let facts = Sections::parse(&format!("@@ machine-id\n{id}\n"));
            assert_eq!(machine_id(&facts, vm).outcome, expected);
        }
    }
}

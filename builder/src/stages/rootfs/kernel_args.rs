//! Writes the kernel command line to the places where scripts look for it, and reads back what they change there. The
//! places are `/etc/kernel/cmdline` (which grubby's stand-in also writes), GRUB's defaults and the boot loader entry.

use anyhow::{Context, Result};

use super::boot_files::Kernel;
use crate::formats::cmdline::split_arguments as split;
use crate::guest::GRUB_ARGUMENTS;
use crate::host::{Tree, ui};
use crate::plan::{Plan, with_fips_arguments};

const CMDLINE: &str = "/etc/kernel/cmdline";
const GRUB_DEFAULTS: &str = "/etc/default/grub";
const ENTRIES: &str = "/boot/loader/entries";

/// The kernel arguments in each place: `/etc/kernel/cmdline`, GRUB's defaults and the boot loader entry.
pub(super) struct Published([Vec<String>; 3]);

/// Returns the plan's arguments, plus those that packages add in `/etc/default/grub.d`, unless the plan has an argument
/// with the same key.
pub(super) fn initial(plan: &Plan, tree: &Tree, kernel: &Kernel) -> Result<Vec<String>> {
    let Published([_, grub, _]) = publish(plan, tree, kernel, &plan.boot.kernel_args)?;
    let key = |argument: &String| argument.split('=').next().map(str::to_owned);
    let planned = &plan.boot.kernel_args;
    let added =
        grub.into_iter().filter(|argument| planned.iter().all(|own| key(own) != key(argument)));
    let added: Vec<_> = added.collect();
    if !added.is_empty() {
        ui::note(format!("packages add to the kernel command line: {}", added.join(" ")));
    }
    Ok([planned.clone(), added].concat())
}

/// Writes `arguments` to all three places, and returns what each place then holds.
pub(super) fn publish(
    plan: &Plan,
    tree: &Tree,
    kernel: &Kernel,
    arguments: &[String],
) -> Result<Published> {
    let line = arguments.join(" ");
    tree.write("/etc/kernel/entry-token", format!("{}\n", plan.target.distro), 0o644)?;

    let uses_entries = plan.target.family.has_loader_entries;
    let defaults = tree.read_if_present(GRUB_DEFAULTS)?.unwrap_or_else(|| {
        format!(
            "GRUB_TIMEOUT={}\n{}",
            plan.boot.timeout,
            if uses_entries { "GRUB_ENABLE_BLSCFG=true\n" } else { "" }
        )
    });
    tree.write(GRUB_DEFAULTS, with_grub_arguments(&defaults, arguments), 0o644)?;
    // At a kernel update, Fedora's GRUB rewrites this file if it is older than the defaults, so we write it after them.
    tree.write(CMDLINE, format!("{line}\n"), 0o644)?;

    tree.remove_matching(&format!("{ENTRIES}/*.conf"))?;
    if uses_entries {
        let boot = plan.layout.boot_volume().map(|volume| volume.path).unwrap_or_default();
        let (target, Kernel { release, file_name, initrd_name }) = (&plan.target, kernel);
        let entry = format!(
            "title {target} ({release})\nversion {release}\nlinux {boot}/{file_name}\ninitrd {boot}/{initrd_name}\noptions {line}\n"
        );
        tree.write(format!("{ENTRIES}/{}-{release}.conf", target.distro), entry, 0o644)?;
    }
    read(tree)
}

/// Returns the kernel arguments with the changes that scripts have made since `before`. A script cannot remove the
/// arguments that locate the root file system.
pub(super) fn collect(plan: &Plan, tree: &Tree, before: &Published) -> Result<Vec<String>> {
    let initial = &before.0[0];
    let arguments = merge(initial, before, &read(tree)?, &plan.layout.kernel_args());
    let arguments = if arguments == *initial {
        arguments
    } else {
        plan.target.arch.with_own_console(with_fips_arguments(arguments, &plan.layout))
    };
    if arguments != *initial {
        ui::note(format!("scripts changed the kernel command line to: {}", arguments.join(" ")));
    }
    Ok(arguments)
}

fn merge(
    planned: &[String],
    before: &Published,
    after: &Published,
    needed: &[String],
) -> Vec<String> {
    let mut arguments = planned.to_vec();
    // A script that deletes a file does not mean to delete every argument.
    for (before, after) in before.0.iter().zip(&after.0).filter(|(_, after)| !after.is_empty()) {
        arguments.retain(|argument| {
            after.contains(argument) || !before.contains(argument) || needed.contains(argument)
        });
        for added in after.iter().filter(|argument| !before.contains(argument)) {
            if !arguments.contains(added) {
                arguments.push(added.clone());
            }
        }
    }
    arguments
}

fn read(tree: &Tree) -> Result<Published> {
    let grub = tree.command("sh").stdin(GRUB_ARGUMENTS).output();
    let mut options = String::new();
    for entry in tree.find(&format!("{ENTRIES}/*.conf"))? {
        let text = tree.read_text(entry)?;
        options.extend(text.lines().filter_map(|line| line.strip_prefix("options")));
    }
    let cmdline = tree.text_or_empty(CMDLINE)?;
    Ok(Published(
        [cmdline, grub.context("cannot read /etc/default/grub")?, options].map(|line| split(&line)),
    ))
}

/// Returns the text of GRUB's `defaults` with `arguments` as its only kernel arguments. It leaves out `root=` and `ro`,
/// which grub-mkconfig adds itself.
fn with_grub_arguments(defaults: &str, arguments: &[String]) -> String {
    let kept: Vec<&str> = arguments
        .iter()
        .map(String::as_str)
        .filter(|argument| *argument != "ro" && !argument.starts_with("root="))
        .collect();
    let value = ['\\', '"', '$', '`']
        .iter()
        .fold(kept.join(" "), |text, c| text.replace(*c, &format!("\\{c}")));
    let (mut others, mut rest) = (String::new(), defaults);
    while !rest.is_empty() {
        let (command, after) = rest.split_at(command_length(rest));
        if !command.starts_with("GRUB_CMDLINE_LINUX") {
            others.extend([command.trim_end_matches('\n'), "\n"]);
        }
        rest = after;
    }
    format!("{others}GRUB_CMDLINE_LINUX=\"{value}\"\nGRUB_CMDLINE_LINUX_DEFAULT=\"\"\n")
}

/// Returns the length of the first line of a shell script, which goes on inside quotes and after a backslash.
fn command_length(script: &str) -> usize {
    let (mut bytes, mut closer, mut previous) = (script.bytes().enumerate(), None, b' ');
    while let Some((index, byte)) = bytes.next() {
        match (closer, byte) {
            (None | Some(b'\n'), b'\n') => return index + 1,
            (None | Some(b'"'), b'\\') => _ = bytes.next(),
            (None, b'"' | b'\'') => closer = Some(byte),
            (None, b'#') if previous.is_ascii_whitespace() => closer = Some(b'\n'),
            _ if closer == Some(byte) => closer = None,
            _ => {}
        }
        previous = byte;
    }
    script.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Cmd;

    #[test]
    fn changes_in_any_place_reach_the_command_line() {
        let planned = split("root=x ro quiet a=1");
        let published = |lines: [&str; 3]| Published(lines.map(split));
        let (all, grub) = ("root=x ro quiet a=1", "quiet a=1");
        let cases = [
            ([all, grub, all], all),
            (["root=x ro a=2", grub, all], "root=x ro a=2"),
            ([all, "a=1 b=\"c d\"", all], "root=x ro a=1 b=\"c d\""),
            (["root=x ro quiet a=1 n", "quiet a=1 n", "root=x ro a=1"], "root=x ro a=1 n"),
            (["only", grub, ""], "root=x only"),
        ];
        for (after, expected) in cases {
            let merged =
                merge(&planned, &published([all, grub, all]), &published(after), &split("root=x"));
            assert_eq!(merged.join(" "), expected, "{after:?}");
        }
    }

    #[test]
    fn a_shell_reads_the_arguments_back_unchanged() {
        let line = r#"a="b c" $HOME `id` back\slash it's 100%"#;
        for old in ["old", "\"a\n b\"", "'a\\\n b' # it's", "a\\\nb", "\"a\\\"\n#b\""] {
            let defaults = format!("# It's this.\nGRUB_CMDLINE_LINUX={old}\nGRUB_TIMEOUT=7");
            let script = with_grub_arguments(&defaults, &split(line))
                + "printf %s \"$GRUB_TIMEOUT$GRUB_CMDLINE_LINUX\"";
            let output = Cmd::new("sh").arg("-e").stdin(script).output().unwrap();
            assert_eq!(output, format!("7{line}"), "{old}");
        }
    }
}

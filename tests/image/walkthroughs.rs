//! Runs the manual's three walk-throughs as they are written, and compares the output with what they show.
//!
//! In a page's `console` blocks, a command starts with `$ ` and goes on while its lines end in a backslash. Each other
//! line must be in that command's output, in the same order. There `…` stands for any text.
#![cfg(feature = "libvirt")]

use std::fs;
use std::path::Path;

use crate::libvirt::host::{Host, SSH_OPTIONS};
use crate::support::{Run, have};
use crate::workshop::{REPOSITORY, Workshop};

const PAGE: &str = "docs/walkthroughs.md";
/// Printed after each command, with its exit code, so that the output can be divided among its commands.
const END_OF_COMMAND: &str = "@@ exit code ";
const ELLIPSIS: char = '…';

/// A command of a page, with the lines that the page shows below it.
struct Step {
    command: String,
    shown: Vec<String>,
}

#[test]
#[ignore = "a longer VM scenario"]
fn one_image_is_published_imported_and_audited_as_the_walkthroughs_show() {
    let Some(shop) = Workshop::open("walkthroughs").filter(|_| have(&["gpg"])) else { return };
    let Some(host) = Host::start(&shop) else { return };
    // The release engineer has a gpg key already. Their `ci/tools` finds the tree that the other tests share.
    let keyring = tempfile::tempdir().unwrap();
    let engineer = format!(
        "export GNUPGHOME={:?}
        gpg --batch --quiet --passphrase '' --quick-generate-key release@example.com ed25519
        ln -s {REPOSITORY:?}/ci ci
        ln -s {:?} ~/ksbake-tools",
        keyring.path(),
        shop.peer_tools()
    );
    // ssh ignores $HOME, and would ask about the new machine's host key. The VM is stopped afterwards, so
    // that it takes no processor time from the tamper tests.
    let admin =
        format!("ssh() {{ command ssh {SSH_OPTIONS} \"$@\"; }}; trap 'virsh destroy web' EXIT");

    let faults = [
        follow("Publish an image", &engineer, |script| host.run_online(script)),
        follow("Run a downloaded image", &admin, |script| host.run(script)),
        follow("Test a boot chain", "", |script| host.run(script)),
    ]
    .concat();

    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn other_pages_show_only_output_that_a_walkthrough_shows() {
    let cases = [("README.md", "ksbake build"), ("docs/kernel-updates.md", "ksbake-boot status")];
    for (page, command) in cases {
        let [excerpt, tested] = [page, PAGE].map(|file| {
            let steps = steps_of(&read(file));
            steps.into_iter().find(|step| step.command.contains(command)).unwrap().shown
        });
        assert_eq!(first_missing(&excerpt, &tested.join("\n")), None, "{page}");
    }
}

#[test]
fn shown_lines_must_be_in_the_output_whole_and_in_order() {
    let output = "note: emulated\npass  boot after 93 s\ndone\n";
    let cases: [(&[&str], _); 6] = [
        (&["pass  boot after 93 s", "done"], None),
        (&["…", "pass  boot after … s", "", "…", "done", "…"], None),
        (&["done", "note: …"], Some("note: …")),
        (&["pass  boot"], Some("pass  boot")),
        (&["boot after … s"], Some("boot after … s")),
        (&["pass … after … ms"], Some("pass … after … ms")),
    ];
    for (shown, missing) in cases {
        let shown: Vec<_> = shown.iter().map(ToString::to_string).collect();
        assert_eq!(first_missing(&shown, output), missing, "{shown:?}");
    }
}

/// Runs `preparation` and then all commands under `heading` in one shell. Returns what went otherwise than the page
/// shows.
fn follow(heading: &str, preparation: &str, run: impl Fn(&str) -> Run) -> Vec<String> {
    let page = read(PAGE);
    let steps = steps_of(page.split("\n## ").find(|text| text.starts_with(heading)).unwrap());
    // ksbake repeats the name that it was called by, so it must be found on the search path, as a user's is.
    let programs = Path::new(env!("CARGO_BIN_EXE_ksbake")).parent().unwrap();
    let mut script =
        format!("unset -f ksbake; PATH={programs:?}:$PATH\n{preparation}\nset +e; exec 2>&1\n");
    for step in &steps {
        script += &format!("{}\necho \"{END_OF_COMMAND}$?\"\n", step.command);
    }

    let transcript = run(&script).exits(0).stdout;

    let mut faults = Vec::new();
    let mut rest = transcript.as_str();
    for Step { command, shown } in &steps {
        let (output, after) = rest.split_once(END_OF_COMMAND).unwrap();
        let (code, after) = after.split_once('\n').unwrap();
        rest = after;
        println!("$ {command}\n{output}");
        if code != "0" {
            faults.push(format!("{heading}: `{command}` exits with {code}"));
        } else if let Some(line) = first_missing(shown, output) {
            faults.push(format!("{heading}: `{command}` does not print {line:?}"));
        }
    }
    faults
}

fn read(file: &str) -> String {
    fs::read_to_string(format!("{REPOSITORY}/{file}")).unwrap()
}

/// The steps in the `console` blocks of a Markdown text.
fn steps_of(text: &str) -> Vec<Step> {
    let blocks = text.split("```").filter_map(|block| block.strip_prefix("console\n"));
    let mut steps: Vec<Step> = Vec::new();
    for line in blocks.flat_map(str::lines) {
        if let Some(command) = line.strip_prefix("$ ") {
            steps.push(Step { command: command.to_owned(), shown: Vec::new() });
            continue;
        }
        let step = steps.last_mut().unwrap();
        if step.command.ends_with('\\') {
            step.command += &format!("\n{line}");
        } else {
            step.shown.push(line.to_owned());
        }
    }
    assert!(!steps.is_empty(), "there is no command in {text}");
    steps
}

/// The first of the `shown` lines that `output` lacks. Lines that the page leaves out do not count.
fn first_missing<'a>(shown: &'a [String], output: &str) -> Option<&'a str> {
    let mut lines = output.lines();
    shown
        .iter()
        .map(String::as_str)
        .filter(|pattern| !pattern.trim().trim_matches(ELLIPSIS).is_empty())
        .find(|pattern| !lines.any(|line| fits(pattern, line.trim_end())))
}

/// Whether `line` is `pattern`, with any text in place of each ellipsis.
fn fits(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once(ELLIPSIS) else { return pattern == line };
    let Some(tail) = line.strip_prefix(start) else { return false };
    (0..=tail.len()).filter_map(|skipped| tail.get(skipped..)).any(|tail| fits(rest, tail))
}

//! Recognises a file that is no kickstart at all, such as a web page or another installer's file.

use super::decode::Line;
use super::problem::Problem;

const RAW_FILE: &str = "download the raw file, and not the page that shows it";
const REWRITE: &str = "ksbake reads only kickstarts; `ksbake check debian-server` shows one's plan";

/// Each kind of file: what it is, the remedy, and the ways in which one of its lines starts, in
/// lower case. The first kind that matches any line counts, so the general ones come last.
const KINDS: [(&str, &str, &[&str]); 17] = [
    ("a web page in HTML", RAW_FILE, &["<!doctype html", "<html", "<head>", "<body"]),
    ("a web server's error message", "correct the URL that it came from", &["404: not found"]),
    ("a Git LFS pointer", "fetch it with `git lfs pull`", &["version https://git-lfs"]),
    ("a document in Rich Text Format", "save it as plain text", &["{\\rtf"]),
    ("a preseed file for Debian's installer", REWRITE, &["d-i ", "d-i\t", "#_preseed_v1"]),
    ("an autoinstall file for Ubuntu's installer", REWRITE, &["autoinstall:"]),
    ("user data for cloud-init", REWRITE, &["#cloud-config"]),
    ("a Butane file for CoreOS", REWRITE, &["variant: "]),
    ("an installation script for VMware ESXi", REWRITE, &["vmaccepteula", "accepteula"]),
    ("an AutoYaST profile", REWRITE, &["<!doctype profile", "<profile"]),
    ("an answer file for Windows", REWRITE, &["<unattend"]),
    ("a blueprint for osbuild", REWRITE, &["[[packages]]", "[customizations", "[[customizations"]),
    ("a configuration file for mkosi", REWRITE, &["[distribution]"]),
    (
        "a build definition for Packer",
        "give the kickstart that it serves, usually from its `http_directory`",
        &["packer {", "source \"", "\"builders\""],
    ),
    ("an Ignition file for CoreOS", REWRITE, &["\"ignition\"", "{\"ignition\""]),
    ("an XML document", REWRITE, &["<?xml"]),
    ("a JSON document", REWRITE, &["{\"", "\"product\""]),
];

/// With this many lines and no command among them, a file is not a kickstart with a few mistakes.
const LEAST_UNKNOWN_LINES: usize = 3;

/// Says what a file is, if it is not a kickstart. `lines` are the lines before its first section,
/// as a script may write a file of any kind. `is_command` tells whether a line starts with a
/// command, and `has_sections` whether any lines follow.
pub(crate) fn recognise(
    lines: &[Line<'_>],
    has_sections: bool,
    is_command: impl Fn(&Line<'_>) -> bool,
) -> Option<Problem> {
    let is_code = |line: &&Line<'_>| line.text.trim_start().starts_with(|c| c != '#');
    let unknown = lines.iter().filter(is_code).filter(|line| !is_command(line)).count();
    if unknown == 0 {
        return None;
    }
    let starts_with = |line: &Line<'_>, start: &str| {
        line.text
            .trim_start()
            .get(..start.len())
            .is_some_and(|text| text.eq_ignore_ascii_case(start))
    };
    for (what, help, starts) in KINDS {
        if let Some(line) =
            lines.iter().find(|line| starts.iter().any(|start| starts_with(line, start)))
        {
            return Some(Problem::other_file(line.span.whole_file(), what, help));
        }
    }
    let first = lines.first()?;
    let is_all_unknown = !has_sections && unknown == lines.iter().filter(is_code).count();
    let what = match first.text.starts_with("#!") {
        true if is_all_unknown => "a script",
        false if is_all_unknown && unknown >= LEAST_UNKNOWN_LINES => {
            "text without any kickstart command"
        }
        _ => return None,
    };
    let help = "give a kickstart; a script goes between `%post` and `%end`, and packages after `%packages`";
    Some(Problem::other_file(first.span.whole_file(), what, help))
}

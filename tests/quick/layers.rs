//! The layers of `builder`, which docs/development.md describes. These tests read its source.

use std::collections::BTreeSet;
use std::path::Path;

/// From the bottom up. A module may use itself and those of lower layers.
const LAYERS: [&[&str]; 9] = [
    &["error", "guest_path", "size"],
    &["formats", "host"],
    &["platform"],
    &["plan"],
    &["firmware", "guest", "keys"],
    &["image"],
    &["audit", "stages::rootfs", "stages::boot", "stages::disk", "vm"],
    &["adopt", "doctor", "enroll", "libvirt", "pipeline", "tamper"],
    &["cli"],
];

/// The uses within one layer that are allowed, each as the user and the module that it uses.
const WITHIN_A_LAYER: [(&str, &str); 5] = [
    ("host", "formats"),
    ("stages::boot", "stages::rootfs"),
    ("stages::disk", "stages::rootfs"),
    ("stages::disk", "stages::boot"),
    ("pipeline", "doctor"),
];

struct Source {
    /// The module's path in the crate, as in `host::cache::entries`.
    module: String,
    /// The file's text, without its comments and its tests.
    code: String,
    /// The file's text, without its comments.
    code_and_tests: String,
}

impl Source {
    fn new(file: &str, text: &str) -> Self {
        let module = file.trim_end_matches(".rs").trim_end_matches("/mod").replace('/', "::");
        let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let code_and_tests = lines.collect::<Vec<_>>().join("\n");
        let code = match code_and_tests.split("#[cfg(test)]\nmod tests {").next() {
            Some(code) if !module.ends_with("::tests") => code.to_owned(),
            _ => String::new(),
        };
        Self { module, code, code_and_tests }
    }

    /// Each path from `crate` or `super` in `text`, which is a start of the file, as a path from the top of the crate.
    fn paths(&self, text: &str) -> Vec<String> {
        let mut paths = Vec::new();
        for (start, word) in text.match_indices("crate::").chain(text.match_indices("super::")) {
            if text[..start].ends_with("super::") {
                continue;
            }
            for path in expand(&mut text[start..].chars().peekable()) {
                let is_in_inline_tests = start >= self.code.len() && !self.code.is_empty();
                let mut base: Vec<_> =
                    if word == "crate::" { vec![] } else { self.module.split("::").collect() };
                base.extend((word == "super::" && is_in_inline_tests).then_some("tests"));
                for part in path.split("::").filter(|part| !["crate", "self"].contains(part)) {
                    if part == "super" {
                        base.truncate(base.len().saturating_sub(1))
                    } else {
                        base.push(part)
                    }
                }
                paths.push(base.join("::"));
            }
        }
        paths
    }

    /// A line for each path that the file must not use.
    fn violations(&self) -> Vec<String> {
        let Some((layer, user)) = place(&self.module) else {
            return vec![format!("{} is in no layer", self.module)];
        };
        let is_allowed = |path: &String| {
            place(path).is_some_and(|(lower, used)| {
                lower < layer || used == user || WITHIN_A_LAYER.contains(&(user, used))
            })
        };
        let forbidden =
            self.paths(&self.code_and_tests).into_iter().filter(|path| !is_allowed(path));
        forbidden.map(|path| format!("{} uses {path}", self.module)).collect()
    }
}

/// Reads one path, which may end in a group such as `{a, b::{c, d}}`, and returns each path that it stands for.
fn expand(text: &mut std::iter::Peekable<std::str::Chars>) -> Vec<String> {
    let is_part_of_path = |c: &char| c.is_alphanumeric() || "_:".contains(*c);
    let start: String = std::iter::from_fn(|| text.next_if(is_part_of_path)).collect();
    if !start.ends_with("::") || text.next_if_eq(&'{').is_none() {
        return vec![start.trim_end_matches(':').to_owned()];
    }
    let mut paths = Vec::new();
    loop {
        while text.next_if(|c| c.is_whitespace()).is_some() {}
        let ends = expand(text).into_iter().filter(|end| !end.is_empty());
        paths.extend(ends.map(|end| format!("{start}{end}")));
        if text.find(|c| ",}".contains(*c)) != Some(',') {
            return paths;
        }
    }
}

/// The layer of `path`, and the module of that layer which holds it.
fn place(path: &str) -> Option<(usize, &'static str)> {
    let holds = |module: &&&str| format!("{path}::").starts_with(&format!("{module}::"));
    LAYERS
        .iter()
        .enumerate()
        .find_map(|(layer, modules)| Some((layer, *modules.iter().find(holds)?)))
}

/// Returns the module that defines `path`, which may be one that another module re-exports from.
fn home(path: &str, sources: &[Source]) -> String {
    let holders = sources
        .iter()
        .filter(|source| format!("{path}::").starts_with(&format!("{}::", source.module)));
    let Some(holder) = holders.max_by_key(|source| source.module.len()) else { return path.into() };
    let Some(name) = path[holder.module.len()..].split("::").nth(1) else { return path.into() };
    let imports =
        holder.code.split("use ").skip(1).flat_map(|text| expand(&mut text.chars().peekable()));
    let mut found = imports.filter(|import| import.ends_with(&format!("::{name}")));
    let in_child = found
        .next()
        .map(|import| format!("{}::{}", holder.module, import.trim_start_matches("self::")));
    let is_in_child = |path: &String| {
        sources.iter().any(|source| {
            source.module.len() > holder.module.len()
                && path.starts_with(&format!("{}::", source.module))
        })
    };
    in_child.filter(is_in_child).map_or(holder.module.clone(), |path| home(&path, sources))
}

/// Returns the imports that form circles among the modules of one folder. A subfolder counts as one module, and a
/// module may use the one that holds it.
fn circles(sources: &[Source]) -> Vec<String> {
    let mut imports = BTreeSet::new();
    for source in sources {
        for used in source.paths(&source.code).iter().map(|path| home(path, sources)) {
            let [user, used] =
                [&source.module, &used].map(|module| Vec::from_iter(module.split("::")));
            if let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) {
                imports.insert([user, used].map(|module| module[..=fork].join("::")));
            }
        }
    }
    // An import is in no circle if nothing imports its user, or if its target imports nothing.
    while let Some(end) = imports.iter().find(|[user, used]| {
        !imports.iter().any(|other| other[1] == *user)
            || !imports.iter().any(|other| other[0] == *used)
    }) {
        imports.remove(&end.clone());
    }
    imports.iter().map(|import| import.join(" uses ")).collect()
}

/// All files but those that only list modules or start the program.
fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut sources = Vec::new();
    for entry in walkdir::WalkDir::new(&root).sort_by_file_name() {
        let path = entry.unwrap().into_path();
        let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
        if file.ends_with(".rs") && !["lib.rs", "main.rs", "stages/mod.rs"].contains(&file) {
            sources.push(Source::new(file, &std::fs::read_to_string(&path).unwrap()));
        }
    }
    sources
}

/// The modules whose code has one of `words`.
fn modules_with(words: &[&str]) -> Vec<String> {
    let found =
        sources().into_iter().filter(|source| words.iter().any(|word| source.code.contains(word)));
    found.map(|source| source.module).collect()
}

fn outside(folder: &str, modules: Vec<String>) -> Vec<String> {
    modules.into_iter().filter(|module| module.split("::").next() != Some(folder)).collect()
}

#[test]
fn each_module_uses_only_the_layers_below_it() {
    let violations: Vec<_> = sources().iter().flat_map(Source::violations).collect();
    assert!(violations.is_empty(), "{violations:#?}");
}

#[test]
fn an_import_against_the_layers_is_found_however_it_is_written() {
    let cases = [
        ("plan/mod.rs", "use crate::{host, platform::Target};", None),
        (
            "plan/mod.rs",
            "use crate::{\n    host::{self, ui},\n    vm as machine,\n};",
            Some("plan uses vm"),
        ),
        ("plan/boot.rs", "let path = crate::cli::main();", Some("plan::boot uses cli::main")),
        ("formats/ini.rs", "use super::super::host::ui;", Some("formats::ini uses host::ui")),
        ("stages/rootfs/mod.rs", "use super::disk;", Some("stages::rootfs uses stages::disk")),
        ("stages/disk/mod.rs", "use super::rootfs::RootFs;", None),
        ("firmware/mod.rs", "use crate::audit::*;", Some("firmware uses audit")),
        ("extras/mod.rs", "", Some("extras is in no layer")),
    ];
    for (file, code, expected) in cases {
        assert_eq!(Source::new(file, code).violations(), Vec::from_iter(expected), "{code}");
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    assert_eq!(circles(&sources()), [""; 0]);
}

#[test]
fn a_circle_is_found_through_a_re_export_and_a_subfolder() {
    let files = [
        ("vm/mod.rs", "pub(crate) use self::a::{A, B};"),
        ("vm/a.rs", "use super::b::c::C;"),
        ("vm/b/mod.rs", ""),
        ("vm/b/c.rs", "use crate::vm::A;"),
        ("vm/d.rs", "use super::A;"),
    ];
    let sources = files.map(|(file, code)| Source::new(file, code));
    assert_eq!(circles(&sources), ["vm::a uses vm::b", "vm::b uses vm::a"]);
}

#[test]
fn only_the_command_line_uses_clap() {
    assert_eq!(outside("cli", modules_with(&["clap"])), [""; 0]);
}

#[test]
fn only_the_package_managers_are_chosen_by_family_outside_platform() {
    let words = [
        "PackageManager::",
        "HostSystem::Debian",
        "HostSystem::Fedora",
        "HostSystem::Enterprise",
        "&X86_64",
        "&AARCH64",
        "arch.name ==",
        "== DEBIAN",
        "== &DEBIAN",
        "== FEDORA",
        "== &FEDORA",
        ".distro ==",
    ];
    assert_eq!(outside("platform", modules_with(&words)), ["stages::rootfs::packages"]);
}

/// A process has one set of signal handlers, one log and one terminal. All else is passed to what needs it.
#[test]
fn only_signals_the_log_and_the_terminal_are_process_wide_state() {
    let has_state = |source: &Source| {
        let mut statics =
            source.code.lines().filter(|line| line.split_whitespace().any(|word| word == "static"));
        statics.any(|line| {
            ["Mutex", "Atomic", "Lock<", "Cell<", " mut "].iter().any(|kind| line.contains(kind))
        })
    };
    let modules: Vec<_> =
        sources().into_iter().filter(has_state).map(|source| source.module).collect();
    // The kernel keeps a mount namespace for each thread, and `namespace` notes which threads have entered ours.
    assert_eq!(modules, ["host::interrupt", "host::namespace", "host::ui::log", "host::ui::stage"]);
}

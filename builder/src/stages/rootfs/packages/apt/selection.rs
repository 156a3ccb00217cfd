//! Turns a `%packages` section into arguments for apt, given apt's index of available packages.

use std::collections::BTreeSet;

use anyhow::Result;
use glob::Pattern;
use ksbake_kickstarts::closest;

use super::inventory::field;
use crate::error::bad_input;
use crate::host::ui;
use crate::plan::Packages;

struct Package<'a> {
    name: &'a str,
    priority: &'a str,
    provides: &'a str,
}

struct Index<'a>(Vec<Package<'a>>);

impl<'a> Index<'a> {
    /// Reads the repositories' `Packages` files.
    fn new(lists: &'a [String]) -> Self {
        let package = |stanza: &'a str| {
            let optional = |name| field(stanza, name).unwrap_or_default();
            let (priority, provides) = (optional("Priority"), optional("Provides"));
            Some(Package { name: field(stanza, "Package")?, priority, provides })
        };
        Self(lists.iter().flat_map(|list| list.split("\n\n")).filter_map(package).collect())
    }

    fn names(&self, test: impl Fn(&Package) -> bool) -> Vec<&'a str> {
        self.0.iter().filter(|package| test(package)).map(|package| package.name).collect()
    }

    fn matching(&self, pattern: &str) -> Vec<&'a str> {
        let glob = Pattern::new(pattern).ok();
        self.names(|package| glob.as_ref().is_some_and(|glob| glob.matches(package.name)))
    }

    /// The names that one line of `%packages` stands for. A virtual package, `name=version` and `name/suite` stay
    /// as they are, for apt to resolve.
    fn entry<'b>(&'b self, entry: &'b str) -> Vec<&'b str> {
        let name = entry.split(['=', '/', ':']).next().unwrap_or(entry);
        let provided = |package: &Package| {
            package
                .provides
                .split(", ")
                .any(|virtual_name| virtual_name.split(' ').next() == Some(name))
        };
        if self.0.iter().any(|package| package.name == name) || self.0.iter().any(provided) {
            vec![entry]
        } else {
            self.matching(entry)
        }
    }

    fn group(&self, group: &str) -> Vec<&'a str> {
        let name = group.to_ascii_lowercase().replace(' ', "-");
        let name = name.strip_suffix("-environment").unwrap_or(&name);
        match name {
            "core" | "minimal" => {
                self.names(|package| matches!(package.priority, "required" | "important"))
            }
            "standard" | "base" => self.names(|package| package.priority == "standard"),
            _ => self.names(|package| {
                package.name.strip_prefix("task-") == Some(name.trim_start_matches("task-"))
            }),
        }
    }

    fn suggestion(&self, entry: &str) -> String {
        let (wanted, prefix, mark) =
            entry.strip_prefix('@').map_or((entry, "", ""), |group| (group, "task-", "@"));
        let names = self.0.iter().filter_map(|package| package.name.strip_prefix(prefix));
        closest(wanted, names)
            .map(|name| format!(" (did you mean {mark}{name}?)"))
            .unwrap_or_default()
    }
}

/// The arguments for `apt-get install`: the packages to install, and then those to keep out, which end in `-`.
pub(super) fn select(packages: &Packages, lists: &[String]) -> Result<Vec<String>> {
    let index = Index::new(lists);
    let (mut wanted, mut missing) = (BTreeSet::new(), Vec::new());
    let groups = packages.groups.iter().map(|group| &group.name).chain(&packages.environment);
    let groups = groups.map(|group| (format!("@{group}"), index.group(group)));
    for (entry, names) in
        groups.chain(packages.install.iter().map(|entry| (entry.clone(), index.entry(entry))))
    {
        if names.is_empty() {
            missing.push(format!("{entry}{}", index.suggestion(&entry)));
        }
        wanted.extend(names);
    }
    if !missing.is_empty() {
        let message = format!("%packages names what no repository has: {}", missing.join(", "));
        if !packages.ignore_missing {
            return Err(bad_input!(
                "{message}\nCorrect the names, add a repository, or use `%packages --ignoremissing`. \
                 Debian's groups are @core, @standard and its tasks, such as @ssh-server."
            ));
        }
        ui::warn(message);
    }

    for name in packages.exclude_groups.iter().flat_map(|group| index.group(group)) {
        if !packages.install.iter().any(|entry| entry == name) {
            wanted.remove(name);
        }
    }
    let mut excluded: BTreeSet<&str> =
        packages.exclude.iter().flat_map(|pattern| index.matching(pattern)).collect();
    for name in &packages.required {
        excluded.remove(name.as_str());
        wanted.insert(name);
    }
    for name in &packages.optional {
        match index.entry(name)[..] {
            [] => ui::warn(format!("no repository has {name}, so the image goes without it")),
            _ => wanted.extend([name.as_str()]),
        }
    }
    let install = wanted.difference(&excluded).map(|name| name.to_string());
    Ok(install.chain(excluded.iter().map(|name| format!("{name}-"))).collect())
}

/// An apt-patterns(7) pattern for the packages that mmdebstrap installed and that another repository has in a newer
/// version. It leaves out those that `selected` names.
pub(super) fn other_upgrades(selected: &[String]) -> String {
    let names = selected
        .iter()
        .filter_map(|entry| entry.trim_end_matches('-').split(['=', '/', ':']).next());
    let others: String = names.map(|name| format!(",?not(?exact-name(\"{name}\"))")).collect();
    format!("?and(?upgradable{others})")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Group;

    const INDEX: &str = "Package: bash\nPriority: required\n\nPackage: nano\nPriority: important\n\n\
        Package: bzip2\nPriority: standard\n\nPackage: task-ssh-server\n\nPackage: firmware-a\n\n\
        Package: firmware-b\n\nPackage: postfix\nProvides: default-mta, mail-transport-agent (= 1)\n";

    fn packages(lines: &str) -> Packages {
        let mut packages = Packages::default();
        for line in lines.split(' ') {
            match line.split_at(1) {
                ("@", name) => packages.groups.push(Group {
                    name: name.into(),
                    defaults: true,
                    optional: false,
                }),
                ("-", name) => packages.exclude.push(name.into()),
                ("!", name) => packages.required.push(name.into()),
                _ => packages.install.push(line.into()),
            }
        }
        packages
    }

    #[test]
    fn groups_globs_and_exclusions_become_apt_arguments() {
        let cases = [
            ("@core", "bash nano"),
            ("@core -nano", "bash nano-"),
            ("@Standard @ssh-server", "bzip2 task-ssh-server"),
            ("firmware-* -*-b -absent", "firmware-a firmware-b-"),
            ("mail-transport-agent nano=8.4-1", "mail-transport-agent nano=8.4-1"),
            ("-firmware-* !firmware-a", "firmware-a firmware-b-"),
        ];
        for (lines, expected) in cases {
            assert_eq!(
                select(&packages(lines), &[INDEX.into()]).unwrap().join(" "),
                expected,
                "{lines}"
            );
        }
    }

    #[test]
    fn every_missing_name_is_reported_unless_ignored() {
        let mut packages = packages("bash nanoo @ssh-servr --purge");
        packages.install.push("--purge".into());
        let error = select(&packages, &[INDEX.into()]).unwrap_err().to_string();
        assert!(
            error.contains(
                "@ssh-servr (did you mean @ssh-server?), nanoo (did you mean nano?), --purge"
            ),
            "{error}"
        );
        packages.ignore_missing = true;
        assert_eq!(select(&packages, &[INDEX.into()]).unwrap(), ["bash"]);
    }
}

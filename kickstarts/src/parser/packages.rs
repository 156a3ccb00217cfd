//! Reads `%packages` sections and merges them into one selection.

use std::collections::HashMap;

use super::Parser;
use super::commands::first_word;
use crate::args::Args;
use crate::model::{GroupInclude, PackageGroup, Packages};
use crate::text::decode::Line;
use crate::text::pitfalls;
use crate::text::problem::Problem;
use crate::text::quoted;
use crate::text::templates::{self, Engine};
use crate::{Span, Spanned, table};

/// Applies the options of a `%packages` header. As in pykickstart, each header resets the options
/// of earlier ones, except `--default` and `--inst-langs`.
pub(super) fn apply_header(packages: &mut Packages, args: &mut Args<'_>) {
    args.exclusive(&["--default", "--nocore"]);
    packages.span.get_or_insert(args.span);
    packages.default |= args.has("--default");
    packages.inst_langs =
        args.raw("--inst-langs").map(str::to_owned).or(packages.inst_langs.take());
    packages.timeout = args.number("--timeout");
    packages.retries = args.number("--retries");
    for (name, flag) in [
        ("--nocore", &mut packages.no_core),
        ("--excludedocs", &mut packages.exclude_docs),
        ("--exclude-weakdeps", &mut packages.exclude_weak_deps),
        ("--ignoremissing", &mut packages.ignore_missing),
        ("--ignorebroken", &mut packages.ignore_broken),
        ("--multilib", &mut packages.multilib),
    ] {
        if *flag && !args.has(name) {
            let message =
                format!("this header turns the earlier `{name}` off, as it does in Anaconda");
            args.warning("", message, format!("repeat `{name}` here to keep it"));
        }
        *flag = args.has(name);
    }
}

/// Package or group names, in order of first mention. A name's choice is `None` if it is excluded.
#[derive(Default)]
struct Choices {
    entries: Vec<(Spanned<String>, Option<GroupInclude>)>,
    positions: HashMap<String, usize>,
}

impl Choices {
    fn set(&mut self, name: &str, span: Span, wanted: Option<GroupInclude>) {
        let entry = (Spanned { value: name.to_owned(), span }, wanted);
        match self.positions.get(name).map(|&position| &mut self.entries[position]) {
            // A repeat changes nothing, not even a group's options.
            Some(earlier) if earlier.1.is_some() == wanted.is_some() => {}
            Some(earlier) => *earlier = entry,
            None => {
                self.positions.insert(name.to_owned(), self.entries.len());
                self.entries.push(entry);
            }
        }
    }
}

/// The entries of all `%packages` sections that have been read so far.
#[derive(Default)]
pub(super) struct Selection {
    environment: Option<Spanned<String>>,
    groups: Choices,
    packages: Choices,
}

impl Selection {
    fn add(&mut self, entry: &str, span: Span) -> Result<(), Problem> {
        let (wanted, rest) = entry.strip_prefix('-').map_or((true, entry), |rest| (false, rest));
        let name = rest.trim_start_matches(['@', '^']).trim_start();
        if name.is_empty() || name.starts_with('-') || rest.starts_with([' ', '\t']) {
            let help = "write `name`, `-name`, `@group` or `@^environment`; options belong on the `%packages` line";
            return Err(Problem::new(
                span,
                format!("{} names no package or group", quoted(entry)),
                help,
            ));
        }
        if rest.starts_with("@^") {
            if wanted {
                self.environment = Some(Spanned { value: name.to_owned(), span });
            } else {
                self.environment.take_if(|environment| environment.value == name);
            }
        } else if rest.starts_with('@') {
            let (name, include) = group(name, span)?;
            self.groups.set(&name, span, wanted.then_some(include));
        } else {
            self.packages.set(rest, span, wanted.then_some(GroupInclude::Default));
        }
        Ok(())
    }

    pub(super) fn finish(self, packages: &mut Packages) {
        packages.environment = self.environment;
        for (name, wanted) in self.groups.entries {
            match wanted {
                Some(include) => packages.groups.push(PackageGroup {
                    span: name.span,
                    name: name.value,
                    include,
                }),
                None => packages.excluded_groups.push(name),
            }
        }
        for (name, wanted) in self.packages.entries {
            match wanted {
                Some(_) => packages.install.push(name),
                None => packages.exclude.push(name),
            }
        }
    }
}

fn group(text: &str, span: Span) -> Result<(String, GroupInclude), Problem> {
    let (options, name): (Vec<_>, Vec<_>) =
        text.split_whitespace().partition(|word| word.starts_with("--"));
    let include = match options[..] {
        [] => GroupInclude::Default,
        [option] if "--optional".starts_with(option) => GroupInclude::Optional,
        [option] if "--nodefaults".starts_with(option) => GroupInclude::Mandatory,
        _ => {
            let message = format!("a group cannot take {}", quoted(&options.join(" ")));
            return Err(Problem::new(span, message, "give either `--optional` or `--nodefaults`"));
        }
    };
    Ok((name.join(" "), include))
}

impl Parser<'_> {
    pub(super) fn read_package_line(&mut self, line: Line<'_>) {
        if templates::is_cheetah(line.text.trim_start()) {
            self.show_name(line, first_word(line.text).1);
            return self.error(Engine::Cobbler.problem(line.span));
        }
        let code = line.text.split('#').next().unwrap_or_default();
        let entry = code.trim();
        if entry.is_empty() {
            return;
        }
        let start = code.len() - code.trim_start().len();
        let span = line.span.part(start..start + entry.len());
        let (first, first_end) = first_word(code);
        // A version constraint (`name >= 1`) or a rich dependency may hold spaces; a name may not.
        let is_several = first != entry && !entry.contains(['@', '<', '=', '>', '(']);
        if first != entry && table::command(first).is_some() {
            self.show_name(line, first_end);
            let message = format!("the command `{first}` stands inside `%packages`");
            let help = "move it out of the section, or add the missing `%end`";
            return self.defer_until_end(Problem::new(span, message, help));
        }
        self.show(line, code.trim_end().len(), &[]);
        let result = check_entry(line, entry, start).and_then(|()| {
            if is_several && first != "-" {
                return Err(Problem::new(
                    span,
                    "a line of `%packages` names one package",
                    "put each on a line of its own",
                ));
            }
            self.selection.add(entry, span)
        });
        if let Err(problem) = result {
            self.error(problem);
        }
    }
}

fn check_entry(line: Line<'_>, entry: &str, start: usize) -> Result<(), Problem> {
    let span = line.span.part(start..start + entry.len());
    if let Some(engine) =
        templates::marker(entry).map(|(_, engine)| engine).or(templates::variable(entry))
    {
        return Err(engine.problem(span));
    }
    if entry.starts_with('%') {
        return Err(Problem::new(
            span,
            format!("{} is not a package", quoted(entry)),
            "did you mean `%end` or `%include`?",
        ));
    }
    entry
        .char_indices()
        .try_for_each(|(at, c)| pitfalls::check_character(line, start + at, c, None))
}

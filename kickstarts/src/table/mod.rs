//! Lists every command, section and option from RHEL 7 to current Fedora, and what the parser does
//! with each.
//!
//! The table holds data only. `args` checks a line against it, `apply` records the line in the
//! model, and `docs/kickstart-support.md` is generated from it.

mod installer;
#[cfg(test)]
mod manual;
mod refused;
pub(crate) mod sections;
mod software;
mod storage;
mod system;
#[cfg(test)]
mod tests;

/// The commands, grouped under the headings of the manual.
const TOPICS: &[(&str, &[Command])] = &[
    ("System", system::COMMANDS),
    ("Software", software::COMMANDS),
    ("Storage", storage::COMMANDS),
    ("Commands for the installer", installer::COMMANDS),
    ("Refused commands", refused::COMMANDS),
];

pub(crate) fn commands() -> impl Iterator<Item = &'static Command> {
    TOPICS.iter().flat_map(|(_, commands)| *commands)
}

pub(crate) fn command(name: &str) -> Option<&'static Command> {
    commands().find(|command| command.names.contains(&name))
}

/// Why something cannot be built, and what to write in its place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub(crate) reason: &'static str,
    pub(crate) remedy: &'static str,
}

const fn because(reason: &'static str, remedy: &'static str) -> Refusal {
    Refusal { reason, remedy }
}

/// What the parser does with a command or option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Support {
    /// The parser records it in the model. The planner may still ignore or refuse it.
    Applied,
    /// The parser ignores it, as it has no meaning for an image for the given reason.
    Accepted(&'static str),
    /// The parser reports an error.
    Refused(Refusal),
}

/// The kind of value that an option or positional argument takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value {
    None,
    /// A name or list, in which a `$variable` is a mistake.
    Name,
    /// Text in which `$` may be meant.
    Text,
    /// A URL, which may hold dnf's variables.
    Url,
    Secret,
    /// A whole number, given as its minimum, its maximum and its unit.
    Number(u32, u32, &'static str),
    Choice(&'static [&'static str]),
}

const COUNT: Value = Value::Number(0, u32::MAX, "");
const MIB: Value = Value::Number(0, u32::MAX, "MiB");
const SECONDS: Value = Value::Number(0, u32::MAX, "seconds");

#[derive(Debug, Clone, Copy)]
pub(crate) struct Opt {
    /// The option's spellings, separated by spaces. Code asks for the option by the first one.
    names: &'static str,
    pub(crate) value: Value,
    pub(crate) support: Support,
    pub(crate) required: bool,
    /// The choices that are valid kickstart but cannot be built.
    pub(crate) refused_values: Option<(&'static [&'static str], Refusal)>,
}

const fn opt(names: &'static str, value: Value) -> Opt {
    Opt { names, value, support: Support::Applied, required: false, refused_values: None }
}

const fn flag(names: &'static str) -> Opt {
    opt(names, Value::None)
}

const fn name(names: &'static str) -> Opt {
    opt(names, Value::Name)
}

const fn text(names: &'static str) -> Opt {
    opt(names, Value::Text)
}

const fn url(names: &'static str) -> Opt {
    opt(names, Value::Url)
}

const fn secret(names: &'static str) -> Opt {
    opt(names, Value::Secret)
}

const fn choice(names: &'static str, choices: &'static [&'static str]) -> Opt {
    opt(names, Value::Choice(choices))
}

impl Opt {
    const fn required(self) -> Self {
        Self { required: true, ..self }
    }

    const fn accepted(self, why: &'static str) -> Self {
        Self { support: Support::Accepted(why), ..self }
    }

    const fn refused(self, refusal: Refusal) -> Self {
        Self { support: Support::Refused(refusal), ..self }
    }

    const fn refusing(self, values: &'static [&'static str], refusal: Refusal) -> Self {
        Self { refused_values: Some((values, refusal)), ..self }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(' ')
    }

    pub(crate) fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }
}

/// The words of a command that are not options.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Positional {
    /// How the manual and messages write these words, such as `MOUNT`.
    pub(crate) usage: &'static str,
    pub(crate) value: Value,
    pub(crate) min: usize,
    pub(crate) max: usize,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Command {
    pub(crate) names: &'static [&'static str],
    pub(crate) support: Support,
    option_sets: &'static [&'static [Opt]],
    pub(crate) positional: Positional,
    /// Whether the command's words are another program's arguments, and so all count as positional.
    pub(crate) verbatim: bool,
    /// The release that removed the command from kickstart, and the remedy.
    pub(crate) removed: Option<(&'static str, &'static str)>,
}

const fn entry(names: &'static [&'static str], support: Support) -> Command {
    let positional = Positional { usage: "", value: Value::Name, min: 0, max: 0 };
    Command { names, support, option_sets: &[], positional, verbatim: false, removed: None }
}

const fn applied(names: &'static [&'static str]) -> Command {
    entry(names, Support::Applied)
}

const fn accepted(names: &'static [&'static str], why: &'static str) -> Command {
    entry(names, Support::Accepted(why))
}

const fn refused(names: &'static [&'static str], refusal: Refusal) -> Command {
    entry(names, Support::Refused(refusal))
}

const MANY: usize = usize::MAX;

impl Command {
    const fn with(self, option_sets: &'static [&'static [Opt]]) -> Self {
        Self { option_sets, ..self }
    }

    const fn takes(self, usage: &'static str, value: Value, min: usize, max: usize) -> Self {
        Self { positional: Positional { usage, value, min, max }, ..self }
    }

    const fn verbatim(self, usage: &'static str, min: usize) -> Self {
        Self { verbatim: true, ..self.takes(usage, Value::Text, min, MANY) }
    }

    const fn removed(self, release: &'static str, remedy: &'static str) -> Self {
        Self { removed: Some((release, remedy)), ..self }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.names[0]
    }

    pub(crate) fn options(&self) -> impl Iterator<Item = &'static Opt> + use<> {
        self.option_sets.iter().copied().flatten()
    }

    pub(crate) fn has_secrets(&self) -> bool {
        self.positional.value == Value::Secret
            || self.options().any(|opt| opt.value == Value::Secret)
    }
}

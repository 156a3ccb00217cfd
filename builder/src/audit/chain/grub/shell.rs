//! Runs GRUB's scripts: their variables, conditions, loops and functions (GRUB's script/execute.c).

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use super::image::Image;
use super::script::{self, Block, Part, Statement, Word};
use crate::audit::devices::Devices;
use crate::audit::links::{Load, Place};

/// The limits on the work of one boot, on the depth of calls, and on the text in one command.
const MAX_WORK: usize = 4 << 20;
const MAX_DEPTH: usize = 48;
const MAX_COMMAND_BYTES: usize = 64 << 10;
const MAX_NAMES: usize = 2048;

/// The reason why a script does not run to its end.
pub(super) enum Stop {
    /// The command `boot` has started what was loaded.
    Boot,
    /// A menu was shown, and its entries have been recorded.
    Menu,
    Return,
    Break,
    Continue,
    /// The script does something that the model does not cover.
    Unknown(String),
}

impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        Self::Unknown(format!("{error:#}"))
    }
}

pub(super) type Flow<T = ()> = Result<T, Stop>;

pub(super) fn unknown<T>(reason: impl Into<String>) -> Flow<T> {
    Err(Stop::Unknown(reason.into()))
}

#[derive(Clone)]
pub(super) struct MenuEntry {
    /// The title, and any further words that the entry gets as parameters.
    pub(super) words: Vec<String>,
    pub(super) id: String,
    pub(super) body: Block,
    pub(super) is_submenu: bool,
    pub(super) is_unrestricted: bool,
    /// Whether GRUB shows the entry. It does not if it lacks the command that makes it.
    pub(super) is_shown: bool,
}

/// The result of running a menu entry.
pub(super) struct Choice {
    pub(super) title: String,
    /// What the entry loads, or why that is not known.
    pub(super) load: Result<Option<Load>, String>,
    pub(super) is_taken: bool,
    pub(super) waits: Option<&'static str>,
}

/// What all scripts of one boot share.
pub(super) struct Session<'a> {
    pub(super) devices: &'a Devices<'a>,
    pub(super) image: &'a Image,
    pub(super) is_locked_down: bool,
    /// The result of each command that asks about the hardware, and whether any has run.
    pub(super) hardware_answer: bool,
    pub(super) has_asked_hardware: Cell<bool>,
    /// The configuration files that were read, in order.
    pub(super) files: RefCell<Vec<Place>>,
    /// The menu's entries, starting with those that GRUB tries by itself.
    pub(super) choices: RefCell<Vec<Choice>>,
    pub(super) work: Cell<usize>,
}

/// The state of GRUB's shell. Each menu entry runs in a copy of it.
#[derive(Clone)]
pub(super) struct Shell<'a> {
    pub(super) session: &'a Session<'a>,
    pub(super) variables: BTreeMap<String, String>,
    pub(super) exported: BTreeSet<String>,
    functions: BTreeMap<String, Block>,
    pub(super) parameters: Vec<String>,
    pub(super) menu: Vec<MenuEntry>,
    pub(super) load: Option<Load>,
    /// Whether GRUB runs this script by itself, and not only if someone chooses it.
    pub(super) is_taken: bool,
    /// Why GRUB waits for a person before it gets here, if it does.
    pub(super) waits: Option<&'static str>,
    /// Whether the script needs `blscfg`, which this GRUB lacks.
    pub(super) lacks_blscfg: bool,
    pub(super) is_in_condition: bool,
    pub(super) has_succeeded: bool,
    depth: usize,
}

impl<'a> Shell<'a> {
    pub(super) fn new(session: &'a Session<'a>, variables: BTreeMap<String, String>) -> Self {
        Self {
            session,
            exported: variables.keys().cloned().collect(),
            variables,
            functions: BTreeMap::new(),
            parameters: Vec::new(),
            menu: Vec::new(),
            load: None,
            is_taken: true,
            waits: None,
            lacks_blscfg: false,
            is_in_condition: false,
            has_succeeded: true,
            depth: 0,
        }
    }

    /// Returns the shell of a submenu or of another configuration file, which gets only the exported variables.
    pub(super) fn nested(&self) -> Self {
        let mut shell = Self { menu: Vec::new(), parameters: Vec::new(), ..self.clone() };
        shell.variables.retain(|name, _| self.exported.contains(name));
        shell
    }

    pub(super) fn get(&self, name: &str) -> &str {
        self.variables.get(name).map_or("", String::as_str)
    }

    pub(super) fn set(&mut self, name: &str, value: &str) -> Flow {
        if self.variables.len() > MAX_NAMES {
            return unknown("it sets too many variables");
        } else if name == "check_signatures" && value != "no" {
            return unknown("it checks GPG signatures");
        }
        // GRUB takes the root device with or without its parentheses.
        let bare = value
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'))
            .filter(|_| name == "root");
        self.variables.insert(name.into(), bare.unwrap_or(value).into());
        Ok(())
    }

    /// Counts work, so that a script that never ends is given up.
    pub(super) fn spend(&self, amount: usize) -> Flow {
        self.session.work.set(self.session.work.get() + amount);
        if self.session.work.get() > MAX_WORK {
            unknown("its scripts run too long")
        } else {
            Ok(())
        }
    }

    /// Runs `text`, which comes from the file `name`.
    pub(super) fn run_text(&mut self, name: &str, text: &str) -> Flow {
        self.spend(text.len())?;
        self.run(&script::parse(text).or_else(|fault| unknown(format!("{name}, {fault}")))?)
    }

    pub(super) fn run(&mut self, block: &[Statement]) -> Flow {
        if self.depth == MAX_DEPTH {
            return unknown("its scripts call each other too deeply");
        }
        self.depth += 1;
        let result = block.iter().try_for_each(|statement| self.statement(statement));
        self.depth -= 1;
        result
    }

    fn statement(&mut self, statement: &Statement) -> Flow {
        self.spend(16)?;
        match statement {
            Statement::Command(words, block) => {
                let words = self.expand(words)?;
                let Some((name, arguments)) = words.split_first() else { return Ok(()) };
                self.has_succeeded = match self.functions.get(name).cloned() {
                    Some(body) => self.call(&body, arguments)?,
                    None => self.command(name, arguments, block.as_ref())?,
                };
            }
            Statement::If(branches) => {
                for (condition, body) in branches {
                    if condition.is_empty() || self.holds(condition)? {
                        return self.run(body);
                    }
                }
                self.has_succeeded = true;
            }
            Statement::For(name, words, body) => {
                for value in self.expand(words)? {
                    if value.contains('*') {
                        return unknown("a loop runs over the files that match a pattern");
                    }
                    self.set(name, &value)?;
                    if !self.goes_on_after(body)? {
                        break;
                    }
                }
            }
            Statement::Loop { until, condition, body } => {
                while self.holds(condition)? != *until && self.goes_on_after(body)? {}
            }
            Statement::Function(name, body) => {
                drop(self.functions.insert(name.clone(), body.clone()))
            }
        }
        Ok(())
    }

    fn holds(&mut self, condition: &[Statement]) -> Flow<bool> {
        let outer = std::mem::replace(&mut self.is_in_condition, true);
        let result = self.run(condition);
        self.is_in_condition = outer;
        result.map(|()| self.has_succeeded)
    }

    /// Runs the body of a loop, and returns whether the loop goes on.
    fn goes_on_after(&mut self, body: &[Statement]) -> Flow<bool> {
        match self.run(body) {
            Ok(()) | Err(Stop::Continue) => Ok(true),
            Err(Stop::Break) => Ok(false),
            Err(stop) => Err(stop),
        }
    }

    pub(super) fn call(&mut self, body: &[Statement], arguments: &[String]) -> Flow<bool> {
        let outer = std::mem::replace(&mut self.parameters, arguments.into());
        let result = self.run(body);
        self.parameters = outer;
        match result {
            Ok(()) | Err(Stop::Return) => Ok(self.has_succeeded),
            Err(stop) => Err(stop),
        }
    }

    fn value(&self, name: &str) -> String {
        match (name, name.parse::<usize>()) {
            ("?", _) => u8::from(!self.has_succeeded).to_string(),
            ("#", _) => self.parameters.len().to_string(),
            ("*" | "@", _) => self.parameters.join(" "),
            (_, Ok(number)) => {
                self.parameters.get(number.wrapping_sub(1)).cloned().unwrap_or_default()
            }
            _ => self.get(name).into(),
        }
    }

    fn expand(&self, words: &[Word]) -> Flow<Vec<String>> {
        let (mut expanded, mut length) = (Vec::new(), 0);
        for word in words {
            let mut current: Option<String> = None;
            for part in word {
                let pieces = match part {
                    Part::Plain(text) | Part::Quoted(text) => vec![text.clone()],
                    Part::Variable { name, is_quoted: true } if name == "@" => {
                        self.parameters.clone()
                    }
                    Part::Variable { name, is_quoted: true } => vec![self.value(name)],
                    Part::Variable { name, .. } => {
                        self.value(name).split_ascii_whitespace().map(Into::into).collect()
                    }
                };
                for (index, piece) in pieces.into_iter().enumerate() {
                    length += piece.len() + 1;
                    if index > 0 {
                        expanded.extend(current.take());
                    }
                    current.get_or_insert_default().push_str(&piece);
                }
                if length > MAX_COMMAND_BYTES {
                    return unknown("a command is longer than 64 KiB");
                }
            }
            expanded.extend(current);
        }
        self.spend(length).map(|()| expanded)
    }
}

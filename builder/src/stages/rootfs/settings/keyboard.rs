//! Sets the console's keymap and the XKB layouts. If the kickstart gives only one of the two, the other is derived from
//! systemd's table, as localed does for Anaconda.

use anyhow::Result;
use walkdir::WalkDir;

use super::set_variable;
use crate::error::bad_input;
use crate::host::Tree;
use crate::plan::Plan;
use crate::plan::settings::{Keyboard, XkbLayout};
use crate::platform::KeyboardTool;

const MODEL_MAP: &str = "/usr/share/systemd/kbd-model-map";

/// A keyboard, described both as a console keymap and as XKB layouts.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Mapping {
    pub(super) keymap: String,
    pub(super) layouts: Vec<XkbLayout>,
}

impl Mapping {
    /// Returns the layout names and their variants, each as a comma-separated list.
    fn lists(&self) -> [String; 2] {
        let list = |part: fn(&XkbLayout) -> &str| {
            self.layouts.iter().map(part).collect::<Vec<_>>().join(",")
        };
        [list(|layout| &layout.name), list(|layout| &layout.variant)]
    }
}

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    // A keyboard is always configured, as systemd-firstboot would otherwise ask for one.
    let unset = Keyboard { keymap: None, layouts: Vec::new(), options: Vec::new() };
    let keyboard = plan.settings.keyboard.as_ref().unwrap_or(&unset);
    let mapping = complete(keyboard, &tree.text_or_empty(MODEL_MAP)?);
    let options = keyboard.options.join(",");
    match plan.target.family.keyboard_tool {
        KeyboardTool::ConsoleSetup => for_console_setup(tree, &mapping, &options),
        KeyboardTool::SystemdVconsole => for_systemd(tree, &mapping, &options),
    }
}

/// Derives whichever of the keymap and the layouts `keyboard` lacks from `model_map`, the text of systemd's table.
pub(super) fn complete(keyboard: &Keyboard, model_map: &str) -> Mapping {
    let rows = || model_map.lines().filter_map(row);
    let keymap = keyboard.keymap.clone().unwrap_or_else(|| match keyboard.layouts.first() {
        None => "us".to_owned(),
        Some(first) => match rows().find(|row| row.layouts.first() == Some(first)) {
            // These keymaps add a Latin layout to one that has no Latin letters.
            Some(row) if row.layouts.len() > 1 => row.keymap,
            // kbd provides each XKB layout as a keymap with a name of this form.
            _ => format!("{}-{}", first.name, first.variant).trim_end_matches('-').to_owned(),
        },
    });
    if !keyboard.layouts.is_empty() {
        return Mapping { keymap, layouts: keyboard.layouts.clone() };
    }
    rows().find(|row| row.keymap == keymap).unwrap_or_else(|| {
        let (name, variant) = keymap.split_once('-').unwrap_or((&keymap, ""));
        Mapping { layouts: vec![XkbLayout { name: name.into(), variant: variant.into() }], keymap }
    })
}

/// Parses a line of systemd's table, whose first columns are the keymap, layouts, model and variants.
fn row(line: &str) -> Option<Mapping> {
    let mut columns = line.split_whitespace();
    let keymap = columns.next().filter(|name| !name.starts_with('#'))?.to_owned();
    let (names, variants) = (columns.next()?, columns.nth(1)?.trim_start_matches('-'));
    let variants = variants.split(',').chain(std::iter::repeat(""));
    let layout =
        |(name, variant): (&str, &str)| XkbLayout { name: name.into(), variant: variant.into() };
    Some(Mapping { keymap, layouts: names.split(',').zip(variants).map(layout).collect() })
}

/// Configures console-setup, which generates the console's keymap from the XKB layouts.
fn for_console_setup(tree: &Tree, mapping: &Mapping, options: &str) -> Result<()> {
    const SYMBOLS: &str = "/usr/share/X11/xkb/symbols";
    for XkbLayout { name, variant } in mapping.layouts.iter().filter(|_| tree.exists(SYMBOLS)) {
        let symbols = tree.text_or_empty(format!("{SYMBOLS}/{name}"))?;
        if symbols.is_empty() || !symbols.contains(&format!("xkb_symbols \"{variant}")) {
            let layout =
                if variant.is_empty() { name.clone() } else { format!("{name} ({variant})") };
            return Err(bad_input!(
                "keyboard: the image has no layout {layout}; name one with --xlayouts"
            ));
        }
    }
    let [layouts, variants] = mapping.lists();
    let variables = [
        ("XKBMODEL", "pc105"),
        ("XKBLAYOUT", &layouts),
        ("XKBVARIANT", &variants),
        ("XKBOPTIONS", options),
    ];
    for (name, value) in variables {
        set_variable(tree, "/etc/default/keyboard", name, &format!("\"{value}\""))?;
    }
    if tree.has_program("setupcon") {
        // The package cached the default keymap when it was installed, so the cache must be regenerated.
        tree.command("setupcon").arg("--save-only").run()?;
        // Unless these files are older than the cached keymap, the initrd gets another copy of it, with a random name.
        for file in ["/etc/default/keyboard", "/etc/default/console-setup"] {
            tree.epoch().backdate(&tree.resolve(file)?)?;
        }
    }
    Ok(())
}

fn for_systemd(tree: &Tree, mapping: &Mapping, options: &str) -> Result<()> {
    let (folder, keymap) = (tree.resolve("/usr/lib/kbd/keymaps")?, &mapping.keymap);
    let is_keymap = |file: walkdir::DirEntry| {
        file.file_name().to_string_lossy().trim_end_matches(".gz") == format!("{keymap}.map")
    };
    // With an unknown keymap, systemd-vconsole-setup would fail at every boot.
    if keymap != "us"
        && folder.is_dir()
        && !WalkDir::new(folder).into_iter().flatten().any(is_keymap)
    {
        return Err(bad_input!(
            "keyboard: the image has no keymap {keymap}; give --vckeymap one that `localectl list-keymaps` lists"
        ));
    }
    set_variable(tree, "/etc/vconsole.conf", "KEYMAP", &format!("\"{keymap}\""))?;
    let [layouts, variants] = mapping.lists();
    let values =
        [("XkbLayout", layouts.as_str()), ("XkbVariant", &variants), ("XkbOptions", options)];
    let mut text = String::from("Section \"InputClass\"\n");
    text += "        Identifier \"system-keyboard\"\n        MatchIsKeyboard \"on\"\n";
    for (name, value) in values.iter().filter(|(_, value)| !value.is_empty()) {
        text += &format!("        Option \"{name}\" \"{value}\"\n");
    }
    tree.write("/etc/X11/xorg.conf.d/00-keyboard.conf", text + "EndSection\n", 0o644)
}

//! One of the files of accounts, such as /etc/passwd. Each row has fields between colons, and starts with a name.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use anyhow::{Context, Result};

use crate::host::Tree;

/// The field of /etc/passwd and /etc/group that holds the id.
pub(super) const ID: usize = 2;

pub(super) struct Table {
    path: &'static str,
    rows: Vec<Vec<String>>,
    by_name: HashMap<String, usize>,
    /// The first row with each number in the field [`ID`].
    by_id: BTreeMap<u32, usize>,
}

impl Table {
    /// Reads the file `path`. If the tree lacks it, the table is empty, and is never written.
    pub(super) fn read(tree: &Tree, path: &'static str) -> Result<Self> {
        let mut table =
            Self { path, rows: Vec::new(), by_name: HashMap::new(), by_id: BTreeMap::new() };
        if tree.exists(path) {
            let text = String::from_utf8(tree.read(path)?).context(path)?;
            text.lines().for_each(|line| table.add(&Vec::from_iter(line.split(':'))));
        }
        Ok(table)
    }

    /// Writes the rows into the file, which keeps its owner and its mode.
    pub(super) fn write(&self, tree: &Tree) -> Result<()> {
        if tree.exists(self.path) {
            let text: String = self.rows.iter().map(|row| row.join(":") + "\n").collect();
            fs_err::write(tree.resolve(self.path)?, text)?;
        }
        Ok(())
    }

    pub(super) fn add(&mut self, fields: &[impl AsRef<str>]) {
        let row: Vec<String> = fields.iter().map(|field| field.as_ref().to_owned()).collect();
        self.by_name.entry(row.first().cloned().unwrap_or_default()).or_insert(self.rows.len());
        if let Some(id) = row.get(ID).and_then(|id| id.parse().ok()) {
            self.by_id.entry(id).or_insert(self.rows.len());
        }
        self.rows.push(row);
    }

    pub(super) fn rows(&self) -> &[Vec<String>] {
        &self.rows
    }

    pub(super) fn row(&self, name: &str) -> Option<&[String]> {
        self.by_name.get(name).map(|&index| &self.rows[index][..])
    }

    pub(super) fn field(&self, name: &str, index: usize) -> Option<&str> {
        self.row(name)?.get(index).map(String::as_str)
    }

    pub(super) fn number(&self, name: &str, index: usize) -> Option<u32> {
        self.field(name, index)?.parse().ok()
    }

    pub(super) fn field_mut(&mut self, name: &str, index: usize) -> Result<&mut String> {
        let field = self.by_name.get(name).and_then(|&row| self.rows[row].get_mut(index));
        field.with_context(|| format!("{} has no whole entry for {name}", self.path))
    }

    pub(super) fn name_of(&self, id: u32) -> Option<&str> {
        self.by_id.get(&id).map(|&index| self.rows[index][0].as_str())
    }

    /// Chooses an id as shadow-utils does: the one after the highest in `range`, or else the lowest free one.
    pub(super) fn free_id(&self, range: &RangeInclusive<u32>) -> Result<u32> {
        let highest = self.by_id.range(..=range.end()).next_back().map(|(id, _)| *id);
        let next = highest.and_then(|id| id.checked_add(1)).filter(|id| range.contains(id));
        next.or_else(|| range.clone().find(|id| !self.by_id.contains_key(id)))
            .with_context(|| format!("{} has no free id; give one", self.path))
    }
}

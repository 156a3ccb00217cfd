//! Edits a virtual machine's variables, which are either in edk2's flash file or in QEMU's JSON file.
//!
//! A change rewrites all the variables. The bytes of a flash file that lie outside its store are kept.

use std::fmt;
use std::ops::Range;

use super::variable::Variable;
use super::{Guid, flash, json};
use crate::Error;

/// The contents of a file such as `OVMF_VARS.fd`, or of the JSON file of QEMU's `uefi-vars` device.
#[derive(Clone)]
pub struct VariableStore {
    bytes: Vec<u8>,
    /// The part of `bytes` that holds the records and the free space after them, in a flash file.
    records: Option<Range<usize>>,
    variables: Vec<Variable>,
}

impl VariableStore {
    /// Reads a whole file.
    pub fn parse(bytes: Vec<u8>) -> Result<Self, Error> {
        if bytes.trim_ascii_start().starts_with(b"{") {
            return Ok(Self { variables: json::read(&bytes)?, bytes, records: None });
        }
        let records = flash::find_records(&bytes).map_err(|fault| Error::Store(fault.into()))?;
        let variables = flash::read_records(&bytes[..records.end], records.start)?;
        Ok(Self { bytes, records: Some(records), variables })
    }

    /// Whether this is QEMU's JSON store, and not a flash file.
    pub fn is_json(&self) -> bool {
        self.records.is_none()
    }

    /// The variables in force, without deleted and half-written ones.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The variable of this vendor and name.
    pub fn get(&self, vendor: Guid, name: &str) -> Option<&Variable> {
        self.variables.iter().find(|variable| variable.is(vendor, name))
    }

    /// Adds or replaces a variable, reclaiming the space of deleted ones. On failure the store is unchanged.
    pub fn set(&mut self, variable: Variable) -> Result<(), Error> {
        let mut variables = self.variables.clone();
        variables.retain(|old| !old.is(variable.vendor, &variable.name));
        variables.push(variable);
        self.rewrite(variables)
    }

    /// Deletes a variable, if it is there.
    pub fn remove(&mut self, vendor: Guid, name: &str) -> Result<(), Error> {
        self.rewrite(self.variables.iter().filter(|old| !old.is(vendor, name)).cloned().collect())
    }

    fn rewrite(&mut self, variables: Vec<Variable>) -> Result<(), Error> {
        match &self.records {
            Some(records) => flash::write_records(&mut self.bytes[records.clone()], &variables)?,
            None => self.bytes = json::write(&variables, self.bytes.len())?,
        }
        self.variables = variables;
        Ok(())
    }

    /// The whole file. A flash file has its original length, and a JSON file at least that.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl fmt::Debug for VariableStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.variables.iter().map(|variable| &variable.name)).finish()
    }
}

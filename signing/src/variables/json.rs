//! Reads and writes the JSON file in which QEMU's `uefi-vars` device keeps variables (QEMU's qapi/uefi.json).

use std::collections::HashSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Guid;
use super::variable::Variable;
use crate::Error;

const VERSION: u64 = 2;
/// EFI_VARIABLE_TIME_BASED_AUTHENTICATED_WRITE_ACCESS. Only such a variable has a time stamp.
const TIME_BASED: u32 = 0x20;
/// The place of the time stamp in a variable's authentication data.
const TIME: Range<usize> = 8..24;

/// QEMU refuses a file with other fields, and rewriting it would lose them.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u64,
    variables: Vec<Entry>,
}

/// The last three fields are in hexadecimal.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    guid: String,
    attr: u32,
    data: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    digest: Option<String>,
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Variable>, Error> {
    let file: File = serde_json::from_slice(bytes)
        .map_err(|error| Error::Store(format!("it is not JSON as QEMU writes it: {error}")))?;
    if file.version != VERSION {
        let version = file.version;
        return Err(Error::Store(format!("its JSON has version {version}, and not {VERSION}")));
    }
    let mut seen = HashSet::new();
    let variable = |entry: &Entry| {
        let fault = |what| Error::Store(format!("the variable {:?} {what}", entry.name));
        let variable =
            entry.decode().ok_or_else(|| fault("has a damaged GUID, value, time or digest"))?;
        let is_first = seen.insert((variable.vendor, variable.name.clone()));
        is_first.then_some(variable).ok_or_else(|| fault("is there twice"))
    };
    file.variables.iter().map(variable).collect()
}

/// Spaces fill the file up to `least_bytes`, so that it can be written over an earlier one without truncating that.
pub(super) fn write(variables: &[Variable], least_bytes: usize) -> Result<Vec<u8>, Error> {
    let file = File { version: VERSION, variables: variables.iter().map(Entry::encode).collect() };
    let mut bytes =
        serde_json::to_vec_pretty(&file).map_err(|error| Error::Store(error.to_string()))?;
    bytes.push(b'\n');
    bytes.resize(bytes.len().max(least_bytes), b' ');
    Ok(bytes)
}

impl Entry {
    fn decode(&self) -> Option<Variable> {
        let (vendor, data) = (Guid(self.guid.parse().ok()?), hex::decode(&self.data).ok()?);
        let mut variable = Variable::new(vendor, &self.name, self.attr, data);
        if let Some(time) = &self.time {
            hex::decode_to_slice(time, &mut variable.authentication[TIME]).ok()?;
        }
        variable.signer_digest = hex::decode(self.digest.as_deref().unwrap_or_default()).ok()?;
        Some(variable)
    }

    fn encode(variable: &Variable) -> Self {
        let (time, digest) = (&variable.authentication[TIME], &variable.signer_digest);
        let has_time = variable.attributes & TIME_BASED != 0 || time.iter().any(|&byte| byte != 0);
        Self {
            name: variable.name.clone(),
            guid: variable.vendor.to_string(),
            attr: variable.attributes,
            data: hex::encode(&variable.data),
            time: has_time.then(|| hex::encode(time)),
            digest: (!digest.is_empty()).then(|| hex::encode(digest)),
        }
    }
}

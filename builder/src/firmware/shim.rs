//! What a shim binary has built in: its vendor's lists (cert.S), and an SBAT level (sbat_var.S).

use anyhow::{Context, Result};
use ksbake_signing::signature_list::{self, Entry};
use ksbake_signing::{Certificate, mok};
use ksbake_uki::pe::Pe;
use zerocopy::FromBytes;
use zerocopy::little_endian::U32;

use crate::formats::text::until_nul;

pub(crate) struct Shim {
    /// The version, such as `16.1`. It is empty if the binary does not say.
    pub(crate) version: String,
    pub(crate) trusted: Vec<Entry>,
    pub(crate) revoked: Vec<Entry>,
    /// The SBAT level that shim applies unless the machine has a newer one, and the level that
    /// `mokutil --set-sbat-policy latest` asks for.
    pub(crate) sbat_levels: [String; 2],
}

/// The start of the section `.vendor_cert`. Its offsets count from the start of the section.
#[derive(FromBytes)]
#[repr(C)]
struct VendorTable {
    trusted_size: U32,
    revoked_size: U32,
    trusted_offset: U32,
    revoked_offset: U32,
}

/// The start of the section `.sbatlevel`, after its version. Its offsets count from the start of this struct.
#[derive(FromBytes)]
#[repr(C)]
struct LevelTable {
    automatic_offset: U32,
    latest_offset: U32,
}

/// The trusted and the revoked list in the section `.vendor_cert`.
fn vendor_lists(section: &[u8]) -> Option<(&[u8], &[u8])> {
    let (table, _) = VendorTable::read_from_prefix(section).ok()?;
    let list =
        |offset: U32, size: U32| section.get(offset.get() as usize..)?.get(..size.get() as usize);
    list(table.trusted_offset, table.trusted_size)
        .zip(list(table.revoked_offset, table.revoked_size))
}

/// The two levels in the section `.sbatlevel`.
fn sbat_levels(section: &[u8]) -> Option<[String; 2]> {
    let levels = section.get(size_of::<U32>()..)?;
    let (table, _) = LevelTable::read_from_prefix(levels).ok()?;
    let level =
        |offset: U32| levels.get(offset.get() as usize..).map(until_nul).unwrap_or_default();
    Some([table.automatic_offset, table.latest_offset].map(level))
}

impl Shim {
    /// Reads the shim `pe`. Returns none if `pe` is another program.
    pub(crate) fn of(pe: &Pe) -> Result<Option<Self>> {
        let Some(table) = pe.section(".vendor_cert").map(|section| section.data()) else {
            return Ok(None);
        };
        let (trusted, revoked) =
            vendor_lists(table).context("its table of vendor certificates is damaged")?;
        let trusted = match Certificate::parse(trusted) {
            Ok(certificate) => vec![Entry::certificate(mok::SHIM, &certificate)],
            Err(_) => signature_list::parse(trusted)?,
        };
        let levels = pe.section(".sbatlevel").and_then(|section| sbat_levels(section.data()));
        let ident =
            pe.section(".data.ident").map(|section| until_nul(section.data())).unwrap_or_default();
        let version = ident.split("$Version: ").nth(1).and_then(|rest| rest.split(' ').next());
        Ok(Some(Self {
            version: version.unwrap_or_default().to_owned(),
            trusted,
            revoked: signature_list::parse(revoked)?,
            sbat_levels: levels.unwrap_or_default(),
        }))
    }

    /// From 16.0 on, shim alone loads every later program, and the firmware gets no second say.
    pub(crate) fn replaces_loader(&self) -> bool {
        self.is_at_least(16, 0)
    }

    pub(crate) fn is_at_least(&self, major: u32, minor: u32) -> bool {
        let mut numbers = self.version.split('.').map(|number| number.parse().unwrap_or(0));
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)) >= (major, minor)
    }
}

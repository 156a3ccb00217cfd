//! Reads and merges SBAT data, the table of components by which shim revokes old programs (shim's SBAT.md).
//!
//! [`rows`] reads a `.sbat` section or an SBAT level as shim does. The rows that go into a new UKI are checked more
//! strictly, so that shim cannot read them in another way than their author meant.
//!
//! ```
//! let level = "sbat,1,2024010900\nshim,4\ngrub,3\n";
//! let components: Vec<_> = ksbake_uki::sbat::rows(level).filter_map(|row| row.component()).collect();
//! assert_eq!(components, [("sbat", 1), ("shim", 4), ("grub", 3)]);
//! ```

use crate::Error;

const HEADER: &str = "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md";
/// The number of columns that shim requires in each row of a `.sbat` section.
const COLUMNS: usize = 6;

/// The row of a UKI whose maker gives none. ukify writes the same row, so one revocation covers both tools.
pub(crate) const DEFAULT_ROW: &str =
    "uki,1,UKI,uki,1,https://uapi-group.org/specifications/specs/unified_kernel_image/";

/// The row of an add-on whose maker gives none.
pub(crate) const ADDON_ROW: &str = "uki-addon,1,UKI Addon,addon,1,https://www.freedesktop.org/software/systemd/man/latest/systemd-stub.html";

/// Splits SBAT data into rows as shim does: a byte-order mark is skipped, the data ends at the first NUL, a line feed or a carriage return ends a
/// row, and empty rows are skipped.
pub fn rows(text: &str) -> impl Iterator<Item = Row<'_>> {
    let text = text.trim_start_matches('\u{feff}').split('\0').next().unwrap_or_default();
    text.split(['\n', '\r']).filter(|row| !row.is_empty()).map(Row)
}

/// One row of a `.sbat` section or of an SBAT level.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a>(&'a str);

impl<'a> Row<'a> {
    /// The column at `index`, counted from 0.
    ///
    /// The columns of a section are component, generation, vendor, package, version and URL. The first row of a
    /// level has the level's date in column 2.
    pub fn column(&self, index: usize) -> Option<&'a str> {
        self.0.split(',').nth(index)
    }

    /// The component's name and generation, unless the row has only one column.
    ///
    /// As in shim, the generation ends at the first character that is not a digit, and wraps around at 16 bits.
    pub fn component(&self) -> Option<(&'a str, u16)> {
        let digits = self.column(1)?.bytes().take_while(u8::is_ascii_digit);
        let generation = digits.fold(0u16, |value, digit| {
            value.wrapping_mul(10).wrapping_add(u16::from(digit - b'0'))
        });
        Some((self.column(0)?, generation))
    }

    /// Whether the row has the six non-empty columns that shim requires in a `.sbat` section.
    pub fn is_complete(&self) -> bool {
        (0..COLUMNS).all(|index| self.column(index).is_some_and(|column| !column.is_empty()))
    }

    /// Says why the row must not go into a new UKI, if there is a reason.
    fn fault(&self) -> Option<&'static str> {
        if self.0.contains(['\0', '\r']) {
            Some("holds a NUL or a carriage return")
        } else if self.column(COLUMNS - 1).is_none() {
            Some("has fewer than six columns")
        } else if !self.is_complete() {
            Some("has an empty column")
        } else if !self.column(1)?.bytes().all(|byte| byte.is_ascii_digit()) {
            Some("has a generation that is not a number")
        } else {
            None
        }
    }
}

/// The `.sbat` section of a new UKI, which has one header row however many tables are merged into it.
pub(crate) struct Table(Vec<u8>);

impl Table {
    pub(crate) fn new() -> Self {
        Self(format!("{HEADER}\n").into())
    }

    /// Adds the rows of `data`, without its own header row.
    ///
    /// Unlike [`rows`], this splits at line feeds alone. A stray NUL or carriage return then stays in its row and is
    /// reported with its line number, where shim would silently cut the data short or split the row.
    pub(crate) fn add(&mut self, origin: &'static str, data: &[u8]) -> Result<(), Error> {
        let end = data.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        for (line, row) in (1..).zip(data[..end].split(|&byte| byte == b'\n')) {
            let row = row.strip_suffix(b"\r").unwrap_or(row);
            if row.trim_ascii().is_empty() || row.starts_with(b"sbat,") {
                continue;
            }
            if let Some(fault) = Row(&String::from_utf8_lossy(row)).fault() {
                return Err(Error::Sbat { origin, line, fault });
            }
            self.0.extend([row, b"\n"].concat());
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.0
    }
}

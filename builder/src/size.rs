//! Sizes in bytes, read and shown in binary units.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign};
use std::str::FromStr;

use serde::Serialize;

const UNITS: [(&str, u32); 4] = [("T", 40), ("G", 30), ("M", 20), ("K", 10)];

/// A number of bytes. Addition saturates, so an absurdly large input fails a later bounds check and cannot overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Size(u64);

impl Size {
    pub(crate) const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    pub(crate) const fn from_mib(mib: u64) -> Self {
        Self(mib.saturating_mul(1 << 20))
    }

    pub(crate) const fn bytes(self) -> u64 {
        self.0
    }

    /// The size in whole mebibytes, rounded up.
    pub(crate) const fn mib(self) -> u64 {
        self.0.div_ceil(1 << 20)
    }

    pub(crate) const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}

impl FromStr for Size {
    type Err = String;

    /// Parses `10G`, `10GB`, `10 GiB` or `1.5g`. All units are powers of 1024, as in qemu-img. A number without a unit
    /// is refused, because it means mebibytes in a kickstart but bytes to qemu-img.
    fn from_str(text: &str) -> Result<Self, String> {
        let not_a_size = || {
            format!("{text:?} is not a size; write a number and a unit, such as 512M, 10G or 1T")
        };
        let (number, unit) = text
            .split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').ok_or_else(not_a_size)?);
        let unit = unit.trim().to_ascii_uppercase();
        let letter = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit);
        let (_, shift) = UNITS.iter().find(|(name, _)| *name == letter).ok_or_else(not_a_size)?;
        let bytes = number.parse::<f64>().map_err(|_| not_a_size())? * (1u64 << shift) as f64;
        if bytes < 1.0 || bytes >= u64::MAX as f64 {
            Err(not_a_size())
        } else {
            Ok(Self(bytes as u64))
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match UNITS.iter().find(|(_, shift)| self.0 >> shift > 0) {
            Some((unit, shift)) if self.0.trailing_zeros() >= *shift => {
                format!("{} {unit}iB", self.0 >> shift)
            }
            Some((unit, shift)) => {
                format!("{:.1} {unit}iB", self.0 as f64 / (1u64 << shift) as f64)
            }
            None => format!("{} B", self.0),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_in_binary_units_and_shown_again() {
        let cases = [
            ("10G", Some("10 GiB")),
            ("10 GiB", Some("10 GiB")),
            ("1.5gb", Some("1.5 GiB")),
            ("2048M", Some("2 GiB")),
            ("1T", Some("1 TiB")),
            ("10", None),
            ("0G", None),
            ("-1G", None),
            ("G", None),
            ("10X", None),
            ("99999999999T", None),
        ];
        for (text, expected) in cases {
            assert_eq!(
                text.parse::<Size>().ok().map(|size| size.to_string()).as_deref(),
                expected,
                "{text}"
            );
        }
    }
}

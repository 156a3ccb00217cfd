//! Checks one value against the kind that the table gives it.

use crate::table::Value;
use crate::text::{closest, quoted};

/// Checks the value of the option or command `name`. Returns the value in its standard form, or
/// else a message and a remedy.
pub(super) fn check(name: &str, kind: Value, value: &str) -> Result<String, (String, String)> {
    let invalid = |help| (format!("{} is not a valid value for `{name}`", quoted(value)), help);
    match kind {
        Value::Number(min, max, unit) => match value.trim().parse::<u32>() {
            Ok(number) if (min..=max).contains(&number) => Ok(number.to_string()),
            _ if unit.is_empty() => {
                Err(invalid(format!("give a whole number from {min} to {max}")))
            }
            _ => {
                Err(invalid(format!("give a whole number of {unit}, without a unit, up to {max}")))
            }
        },
        Value::Choice(choices) => {
            let lower = value.to_ascii_lowercase();
            if choices.contains(&&*lower) {
                return Ok(lower);
            }
            Err(invalid(match closest(value, choices.iter().copied()) {
                Some(guess) => format!("did you mean `{guess}`?"),
                None => format!("write one of `{}`", choices.join("`, `")),
            }))
        }
        Value::None | Value::Name | Value::Text | Value::Url | Value::Secret => {
            Ok(value.to_owned())
        }
    }
}

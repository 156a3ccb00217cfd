//! GRUB's `test` command, which is also called `[` (GRUB's commands/test.c).

use super::shell::{Flow, Shell, unknown};
use crate::audit::devices::Found;

impl Shell<'_> {
    /// Evaluates the operands of `test`. As in GRUB, `-a` binds more tightly than `-o`.
    pub(super) fn test(&self, operands: &[String]) -> Flow<bool> {
        let words: Vec<_> = operands.iter().map(String::as_str).collect();
        let (mut rest, mut any, mut all, mut is_negated) = (&words[..], false, None, false);
        while !rest.is_empty() {
            let (value, later) = match rest {
                [left, operator, right, later @ ..] if compare(left, operator, right).is_some() => {
                    (compare(left, operator, right) == Some(true), later)
                }
                ["-n", text, later @ ..] => (!text.is_empty(), later),
                ["-z", text, later @ ..] => (text.is_empty(), later),
                [operator @ ("-e" | "-f" | "-s" | "-d"), path, later @ ..] => {
                    self.spend(1024)?;
                    let holds = match self.session.devices.read(&self.place(path)?, true)? {
                        Found::File(bytes) => {
                            *operator != "-d" && (*operator != "-s" || !bytes.is_empty())
                        }
                        Found::Folder => ["-e", "-d"].contains(operator),
                        Found::Nothing => false,
                    };
                    (holds, later)
                }
                [operator @ ("!" | "-a" | "-o"), later @ ..] => {
                    is_negated ^= *operator == "!";
                    if *operator == "-o" {
                        any |= all.take().unwrap_or(false);
                    }
                    rest = later;
                    continue;
                }
                [operator @ ("(" | ")" | "-nt" | "-ot" | "-pgt" | "-plt"), ..] => {
                    return unknown(format!("a test has the operator {operator}"));
                }
                [text, later @ ..] => (!text.is_empty(), later),
                [] => break,
            };
            all = Some(all.unwrap_or(true) && value != std::mem::take(&mut is_negated));
            rest = later;
        }
        Ok(any || all.unwrap_or(false))
    }
}

/// Returns `None` if `operator` is not one of `test`'s comparisons.
fn compare(left: &str, operator: &str, right: &str) -> Option<bool> {
    let numbers = || left.parse::<i64>().unwrap_or(0).cmp(&right.parse().unwrap_or(0));
    Some(match operator {
        "=" | "==" => left == right,
        "!=" => left != right,
        "<" => left < right,
        "<=" => left <= right,
        ">" => left > right,
        ">=" => left >= right,
        "-eq" => numbers().is_eq(),
        "-ne" => numbers().is_ne(),
        "-lt" => numbers().is_lt(),
        "-le" => numbers().is_le(),
        "-gt" => numbers().is_gt(),
        "-ge" => numbers().is_ge(),
        _ => return None,
    })
}

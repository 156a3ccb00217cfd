//! Answers LUKS prompts on the serial console. systemd 254 and later take the passphrases as a
//! credential and ask only if none fits; older ones always ask.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ksbake_kickstarts::Secret;

/// It goes on with "passphrase", "recovery key" or both, and then " for disk NAME:".
const PROMPT: &str = "Please enter ";
/// The prompt is printed just before echo is turned off, and redrawn while one types.
const PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Unlocker {
    passphrases: Vec<Secret>,
    tries: HashMap<String, usize>,
    /// The disk that waits for an answer, and since when.
    asking: Option<(String, Instant)>,
    /// The unfinished line holds a prompt that we have dealt with.
    line_is_known: bool,
}

impl Unlocker {
    pub(super) fn new(passphrases: &[Secret]) -> Self {
        Self {
            passphrases: passphrases.to_vec(),
            tries: HashMap::new(),
            asking: None,
            line_is_known: false,
        }
    }

    /// Takes the console's new lines and the unfinished one after them.
    pub(super) fn watch(&mut self, lines: &[String], unfinished: &str, now: Instant) {
        for line in lines {
            self.notice(line, now);
            self.line_is_known = false;
        }
        self.notice(unfinished, now);
    }

    /// What to type now, or why the disk stays locked.
    pub(super) fn answer(&mut self, now: Instant) -> Result<Option<String>, String> {
        let Some((disk, _)) = self.asking.take_if(|(_, since)| now >= *since + PAUSE) else {
            return Ok(None);
        };
        let tries = self.tries.entry(disk.clone()).or_default();
        *tries += 1;
        match self.passphrases.get(*tries - 1) {
            Some(passphrase) => Ok(Some(format!("{}\n", passphrase.expose()))),
            None if self.passphrases.is_empty() => {
                Err(format!("{disk} is encrypted; give its passphrase with --passphrase-file"))
            }
            None => Err(format!("no given passphrase unlocks {disk}")),
        }
    }

    fn notice(&mut self, line: &str, now: Instant) {
        let prompt = line
            .split_once(PROMPT)
            .and_then(|(_, rest)| rest.split_once(" for disk ")?.1.split_once(':'));
        // Plymouth's redrawn prompt shows a star for each character typed.
        if let Some((disk, _)) =
            prompt.filter(|(_, typed)| !self.line_is_known && !typed.contains('*'))
        {
            self.asking = Some((disk.to_owned(), now));
            self.line_is_known = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_disk_is_offered_each_passphrase_once() {
        let mut unlocker = Unlocker::new(&[Secret::new("one"), Secret::new("two")]);
        let mut now = Instant::now();
        let cases = [
            ("root", Ok(Some("one\n".to_owned()))),
            ("root", Ok(Some("two\n".to_owned()))),
            ("home", Ok(Some("one\n".to_owned()))),
            ("root", Err("no given passphrase unlocks root".to_owned())),
        ];
        for (disk, expected) in cases {
            let prompt = format!("{PROMPT}passphrase for disk {disk}: (press TAB for no echo)");
            unlocker.watch(&[], &prompt, now);
            assert_eq!(unlocker.answer(now), Ok(None));
            now += PAUSE;
            assert_eq!(unlocker.answer(now), expected);
            unlocker.watch(&[], &prompt, now);
            unlocker.watch(&[prompt, format!("{PROMPT}passphrase for disk {disk}:***")], "", now);
            now += PAUSE;
            assert_eq!(unlocker.answer(now), Ok(None));
        }
    }
}

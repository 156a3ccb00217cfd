//! Answers LUKS prompts on the serial console. systemd 254 and later take the passphrases as a
//! credential and ask only if none fits; older ones always ask.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ksbake_kickstarts::Secret;

/// The start of a LUKS prompt. It is followed by "passphrase", "recovery key" or both, and then " for disk NAME:".
const PROMPT: &str = "Please enter ";
/// The delay before answering. The prompt is printed just before echo is turned off, and is redrawn during typing.
const PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Unlocker {
    passphrases: Vec<Secret>,
    tries: HashMap<String, usize>,
    /// The disk whose prompt waits for an answer, and the time at which the prompt appeared.
    asking: Option<(String, Instant)>,
    /// Whether the unfinished line holds a prompt that has already been seen.
    prompt_is_handled: bool,
}

impl Unlocker {
    pub(super) fn new(passphrases: &[Secret]) -> Self {
        Self {
            passphrases: passphrases.to_vec(),
            tries: HashMap::new(),
            asking: None,
            prompt_is_handled: false,
        }
    }

    /// Looks for a prompt in the console's new lines, and in the unfinished line after them.
    pub(super) fn watch(&mut self, lines: &[String], unfinished: &str, now: Instant) {
        for line in lines {
            self.scan(line, now);
            self.prompt_is_handled = false;
        }
        self.scan(unfinished, now);
    }

    /// Returns the keys to type now, if any. An error gives the reason why the disk stays locked.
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

    fn scan(&mut self, line: &str, now: Instant) {
        let prompt = line
            .split_once(PROMPT)
            .and_then(|(_, rest)| rest.split_once(" for disk ")?.1.split_once(':'));
        // Plymouth's redrawn prompt shows a star for each character typed.
        if let Some((disk, _)) =
            prompt.filter(|(_, typed)| !self.prompt_is_handled && !typed.contains('*'))
        {
            self.asking = Some((disk.to_owned(), now));
            self.prompt_is_handled = true;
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

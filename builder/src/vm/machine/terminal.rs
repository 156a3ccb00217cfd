//! Turns what a guest writes to its serial terminal into plain lines.

const MAX_LINE_BYTES: usize = 4096;
const ESC: u8 = 0x1b;
const BELL: u8 = 0x07;

/// The parser's position in an escape sequence (ECMA-48, section 5).
#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Text,
    Escape,
    ControlSequence,
    ControlString,
}

#[derive(Default)]
pub(super) struct Terminal {
    state: State,
    line: Vec<u8>,
}

impl Terminal {
    /// Returns the lines that `bytes` complete, without the blank ones.
    pub(super) fn feed(&mut self, bytes: &[u8]) -> Vec<String> {
        let mut lines = Vec::new();
        for &byte in bytes {
            if self.ends_line(byte) || self.line.len() >= MAX_LINE_BYTES {
                lines.push(self.unfinished_line());
                self.line.clear();
            }
        }
        lines.retain(|line| !line.is_empty());
        lines
    }

    /// The text after the last line's end, such as a prompt.
    pub(super) fn unfinished_line(&self) -> String {
        String::from_utf8_lossy(&self.line).replace(char::is_control, "").trim_end().to_owned()
    }

    fn ends_line(&mut self, byte: u8) -> bool {
        use State::{ControlSequence, ControlString, Escape, Text};

        let (state, ends) = match (self.state, byte) {
            (_, ESC) => (Escape, false),
            // A line also ends inside an escape sequence, so that a truncated sequence hides at most one line.
            (_, b'\n' | b'\r') => (Text, true),
            (Text, _) => {
                self.line.push(if byte == b'\t' { b' ' } else { byte });
                (Text, false)
            }
            (Escape, b'[') => (ControlSequence, false),
            (Escape, b']' | b'P') => (ControlString, false),
            (Escape, 0x20..=0x2f) => (Escape, false),
            // Firmware dialogues place the cursor for each row and send no newline.
            (ControlSequence, b'H') => (Text, true),
            (Escape, _) | (ControlSequence, 0x40..=0x7e) | (ControlString, BELL) => (Text, false),
            (state, _) => (state, false),
        };
        self.state = state;
        ends
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_vanish_wherever_the_stream_is_cut() {
        let cases: [(&str, &[&str]); 7] = [
            ("one\r\n\r\ntwo\n", &["one", "two"]),
            ("[\x1b[0;32m  OK  \x1b[0m] Started é\n", &["[  OK  ] Started é"]),
            ("\x1b[2J\x1b[01;01HERROR\x1b[03;01HRefused\x1b[04;01H", &["ERROR", "Refused"]),
            ("\x1b]104\x07a\x1b]3008;start=1\x1b\\b\n", &["ab"]),
            ("\x1bc\x1b(B\x1b[?7lSeaBIOS\x00\x08\n", &["SeaBIOS"]),
            ("\x1b]torn\nnext\n", &["next"]),
            ("a\tb\u{9b}\n", &["a b"]),
        ];
        for (input, expected) in cases {
            for cut in 0..input.len() {
                let (first, second) = input.as_bytes().split_at(cut);
                let mut terminal = Terminal::default();
                assert_eq!([terminal.feed(first), terminal.feed(second)].concat(), expected);
            }
        }
    }
}

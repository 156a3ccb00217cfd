//! A file means the same however an editor saved it, or is refused with the cause.

use serde_json::json;

use crate::{assert_only, messages, parse_bytes};

const CLEAN: &str = "# Café – “menu”\nlang C # é\n%packages\nvim # é\n%end\n%post\n# Café – “menu”\necho a \\\n\tb\n%end\n";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn windows_1252(c: char) -> u8 {
    match c {
        '–' => 0x96,
        '“' => 0x93,
        '”' => 0x94,
        _ => u8::try_from(c).unwrap(),
    }
}

#[test]
fn every_way_of_saving_gives_the_same_model() {
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let clean = parse_bytes(CLEAN.as_bytes()).kickstart;
    for (way, bytes) in [
        ("CRLF", CLEAN.replace('\n', "\r\n").into_bytes()),
        ("CRLF converted twice", CLEAN.replace('\n', "\r\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("byte-order mark", marked.clone().into()),
        ("joined files", CLEAN.replace("%post", "\u{feff}%post").into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("tabs", CLEAN.replace("lang C", "\tlang\tC\t").into()),
        ("no final newline", CLEAN.trim_end().into()),
        ("Ctrl-Z", format!("{CLEAN}\x1a").into()),
    ] {
        let parsed = parse_bytes(&bytes);
        assert_eq!(messages(&parsed), [""; 0], "{way}");
        assert_eq!(json!(parsed.kickstart.summary()), json!(clean.summary()), "{way}");
        assert_eq!(parsed.kickstart.scripts[0].span.line(), 6, "{way}");
    }
}

#[test]
fn bytes_that_are_not_utf8_do_no_harm_in_comments() {
    let parsed = parse_bytes(&Vec::from_iter(CLEAN.chars().map(windows_1252)));

    assert_eq!(messages(&parsed), [""; 0]);
    assert_eq!(parsed.kickstart.packages.install[0].value, "vim");
    assert!(parsed.kickstart.scripts[0].body.ends_with("\necho a \\\n\tb\n"));
}

#[test]
fn text_that_would_need_a_guess_is_reported() {
    for (bytes, start, cause) in [
        (&b"\nuser --name=a --gecos='Ren\xe9'"[..], "Error test.ks:2", "not UTF-8"),
        (b"%post\necho \xe9\n%end", "Error test.ks:2", "not UTF-8"),
        (b"%post\ntrue # \xe9\n%end", "Warning test.ks:2", "are replaced"),
        (b"%packages\ncaf\xe9\n%end", "Error test.ks:2", "not UTF-8"),
        (b"\xff\xfel\0a", "Error test.ks:1", "not UTF-8"),
        (b"l\0a\0n\0g\0", "Error test.ks:0", "UTF-16 without a byte-order mark"),
        (b"\xff\xfe\0\0l\0\0\0", "Error test.ks:0", "UTF-32"),
        (b"\x7fELF\0\0", "Error test.ks:0", "not text"),
    ] {
        assert_only(&parse_bytes(bytes), start, cause);
    }
}

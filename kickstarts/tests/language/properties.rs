//! Tests the properties that must hold for any input. The seed is fixed, so a failure repeats.

use ksbake_kickstarts::model::Password;
use ksbake_kickstarts::{Parsed, Secret, parse_str};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{messages, model, parse_bytes};

const PIECES: &[&str] = &[
    "\n",
    "\n",
    " ",
    " ",
    "\t",
    "\"",
    "'",
    "\\",
    "#",
    "=",
    ",",
    "-",
    "--",
    "@",
    "^",
    ":",
    "/",
    "é",
    "“",
    "\u{a0}",
    "{{",
    "}}",
    "${",
    "7",
    "x",
    "://",
    "\nrootpw ",
    "\nuser ",
    "\npart ",
    "\nnetwork ",
    "\nraid ",
    "\n%post",
    "\n%packages",
    "\n%end",
    "\n%include ",
    "\n#ksbake ",
    "test.ks",
    " --name",
    " --password",
    " --size",
    " --ip",
    " --groups",
];

/// Generates text from fragments of kickstart syntax, which reaches more of the parser than random
/// bytes do.
fn near_kickstart() -> impl Strategy<Value = String> {
    vec(select(PIECES), 0..40).prop_map(|pieces| pieces.concat())
}

fn assert_spans_fit(parsed: &Parsed) {
    for diagnostic in &parsed.diagnostics {
        let (span, text) = (diagnostic.span, parsed.sources.text(diagnostic.span));
        assert!(
            text.get(span.range()).is_some_and(|excerpt| !excerpt.contains('\n')),
            "{diagnostic:?}"
        );
        if span.line() > 0 {
            assert_eq!(text[..span.range().start].matches('\n').count() + 1, span.line());
        }
        assert!(diagnostic.help.is_some(), "{diagnostic:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_bytes_give_spans_that_fit(bytes in vec(any::<u8>(), 0..60)) {
        assert_spans_fit(&parse_bytes(&bytes));
    }

    #[test]
    fn any_near_kickstart_gives_spans_that_fit(text in near_kickstart()) {
        assert_spans_fit(&parse_bytes(text.as_bytes()));
    }

    #[test]
    fn windows_encodings_change_nothing(text in near_kickstart()) {
        let saved = format!("\u{feff}\r\n{}", text.replace('\n', "\r\n"));
        let saved = parse_bytes(&saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        let clean = parse_bytes(format!("\n{text}").as_bytes());
        prop_assert_eq!(messages(&saved), messages(&clean));
        prop_assert_eq!(saved.kickstart, clean.kickstart);
    }

    #[test]
    fn a_quoted_password_arrives_unchanged_and_is_not_shown(password in "[ -z|~é“]{1,20}") {
        prop_assume!(!password.contains("<%") && !password.starts_with('@'));
        let quoted = password.replace('\\', "\\\\").replace('"', "\\\"");
        let text = format!("user --name=a --password=\"{quoted}\"");
        let expected = Some(Password::Plain(Secret::new(password)));
        prop_assert_eq!(&model(&text).users[0].password, &expected);
        let sources = parse_str("test.ks", &text).sources;
        prop_assert_eq!(sources.text(Default::default()).trim_end_matches(['*', '\n']), "user --name=a --password=");
    }

    #[test]
    fn a_script_arrives_unchanged(lines in vec("[ -$&-~é\t][ -$&-~é\t]{0,20}", 0..8)) {
        let body = format!("true\n{}\n", lines.join("\n"));
        prop_assert_eq!(&model(&format!("%post\n{body}%end")).scripts[0].body, &body);
    }
}

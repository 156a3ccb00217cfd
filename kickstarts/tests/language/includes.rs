//! Includes are found where Anaconda finds them, and input stays within the limits.

use ksbake_kickstarts::limits::{
    MAX_BYTES, MAX_COMMAND_BYTES, MAX_DIAGNOSTICS, MAX_INCLUDE_DEPTH, MAX_INCLUDES,
};
use ksbake_kickstarts::{LoadError, Location, parse};

use crate::{assert_only, messages, parse_bytes, parse_files};

#[test]
fn includes_are_looked_for_in_order() {
    for (top, line, right, wrong) in [
        ("dir/top.ks", "%include a.ks", "a.ks", "dir/a.ks"),
        ("dir/top.ks", "%include a.ks # why", "dir/a.ks", "other/a.ks"),
        ("my dîr/top.ks", "%include 'sub/é b.ks'", "my dîr/sub/é b.ks", "é b.ks"),
        ("dir/top.ks", "%ksappend /a.ks", "/a.ks", "dir/a.ks"),
        ("dir/top.ks", "%include file:///a%20b.ks", "/a b.ks", "a b.ks"),
        ("top.ks", "%include https://example.com/a.ks", "https://example.com/a.ks", "a.ks"),
        (
            "http://example.com/x/y/top.ks?v=1",
            "%include ../a.ks",
            "http://example.com/x/a.ks",
            "../a.ks",
        ),
        (
            "http://example.com/top.ks",
            "%include /tmp/a.ks",
            "/tmp/a.ks",
            "http://example.com/tmp/a.ks",
        ),
    ] {
        let parsed = parse_files(&[(top, line), (wrong, "lang wrong"), (right, "lang right")]);
        assert_eq!(messages(&parsed), [""; 0], "{line}");
        assert_eq!(parsed.kickstart.lang.unwrap().locale, "right", "{line}");
    }
}

#[test]
fn includes_count_inside_sections() {
    let top = "%post\na\n%include part\nc\n%end\n%packages\n%include part\n%end";
    let kickstart = parse_files(&[("top.ks", top), ("part", "b")]).kickstart;
    assert_eq!(
        (&*kickstart.scripts[0].body, &*kickstart.packages.install[0].value),
        ("a\nb\nc\n", "b")
    );
}

#[test]
fn a_diagnostic_knows_the_includes_that_led_to_it() {
    let parsed = parse_files(&[
        ("top", "\n%include middle"),
        ("middle", "%include last"),
        ("last", "\n\nlng C"),
    ]);
    assert_only(&parsed, "Error last:3", "`lang`");
    let chain = parsed.sources.include_chain(parsed.diagnostics[0].span);
    let chain: Vec<_> =
        chain.iter().map(|span| (parsed.sources.name(*span), span.line())).collect();
    assert_eq!(chain, [("middle", 1), ("top", 2)]);
}

#[test]
fn an_include_that_pre_will_write_is_empty_for_now() {
    let parsed = parse_bytes(b"%include /tmp/later\n%pre\ntrue\n%end");
    assert_eq!(messages(&parsed), [""; 0]);
    assert_eq!((&*parsed.pending[0].value, parsed.kickstart.scripts.len()), ("/tmp/later", 1));
}

#[test]
fn includes_that_cannot_be_read_are_errors() {
    for (line, cause) in [
        ("%include gone.ks", "looked for `gone.ks` and `dir/gone.ks`"),
        ("%include /unreadable", "denied"),
        ("%include nfs://host/a.ks", "`https`"),
        ("%include", "exactly one file"),
        ("%include my file.ks", "exactly one file"),
        ("%include ${dir}/a.ks", "template"),
        ("%include top.ks", "include cycle"),
        ("%include ./top.ks", "include cycle"),
    ] {
        assert_only(&parse_files(&[("dir/top.ks", line)]), "Error dir/top.ks:1", cause);
    }
}

#[test]
fn a_missing_top_file_is_named() {
    let parsed =
        parse(&Location::from_argument("gone.ks"), &mut |_: &Location| Err(LoadError::NotFound));
    assert_only(&parsed, "Error gone.ks:0", "no such file");
}

/// Makes a chain of files in which each includes the next one `width` times.
fn nested(depth: usize, width: usize) -> Vec<(String, String)> {
    let text = |level| {
        if level < depth {
            format!("%include {}\n", level + 1).repeat(width)
        } else {
            String::new()
        }
    };
    (0..=depth).map(|level| (level.to_string(), text(level))).collect()
}

#[test]
fn each_limit_allows_its_value_and_refuses_one_more() {
    let comment = |length: usize| vec![("0".to_owned(), "#".repeat(length))];
    let command =
        |length: usize| vec![("0".to_owned(), format!("lang {}", "C".repeat(length - 5)))];
    for (at_limit, past_limit, cause) in [
        (nested(MAX_INCLUDE_DEPTH, 1), nested(MAX_INCLUDE_DEPTH + 1, 1), "nested more than"),
        (nested(1, MAX_INCLUDES), nested(1, MAX_INCLUDES + 1), "includes"),
        (comment(MAX_BYTES), comment(MAX_BYTES + 1), "larger than"),
        (command(MAX_COMMAND_BYTES), command(MAX_COMMAND_BYTES + 1), "longer than"),
    ] {
        assert_eq!(messages(&parse_files(&at_limit)), [""; 0]);
        assert_only(&parse_files(&past_limit), "Error", cause);
    }
}

#[test]
fn includes_that_multiply_are_refused_once() {
    assert_only(&parse_files(&nested(10, 10)), "Error", "includes");
}

#[test]
fn a_flood_of_problems_is_cut_short() {
    for line in ["lang\n", "install\n"] {
        let messages = messages(&parse_bytes(line.repeat(5 * MAX_DIAGNOSTICS).as_bytes()));
        assert_eq!(messages.len(), MAX_DIAGNOSTICS + 1);
        assert!(messages[MAX_DIAGNOSTICS].contains("more than"));
    }
}

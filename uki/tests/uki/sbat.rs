//! Reading SBAT data as shim does, and checking the rows of a new UKI.

use ksbake_uki::{UkiBuilder, sbat};

use crate::fixture::*;

#[test]
fn components_are_read_as_shim_reads_them() {
    for (case, text, expected) in [
        (
            "any line ending",
            "shim,4\r\ngrub,3\rlinux,1\n\n",
            &[("shim", 4), ("grub", 3), ("linux", 1)][..],
        ),
        ("a byte order mark", "\u{feff}shim,4", &[("shim", 4)]),
        ("rows after a NUL", "shim,4\n\0grub,3\n", &[("shim", 4)]),
        ("a row of one column", "shim\ngrub,3", &[("grub", 3)]),
        ("generations that are not numbers", "shim,4x2\ngrub,x", &[("shim", 4), ("grub", 0)]),
        ("a generation beyond 16 bits", "shim,65537", &[("shim", 1)]),
    ] {
        let components: Vec<_> = sbat::rows(text).filter_map(|row| row.component()).collect();
        assert_eq!(components, expected, "{case}");
    }
}

#[test]
fn a_row_is_complete_if_its_first_six_columns_are_filled() {
    for (text, expected) in [
        ("grub,3,Free Software Foundation,grub,2.06,https://www.gnu.org/software/grub/", true),
        ("grub,3,FSF,grub,2.06,url,,more", true),
        ("grub,3,FSF,grub,2.06", false),
        ("grub,3,FSF,grub,2.06,", false),
        (",3,FSF,grub,2.06,url", false),
    ] {
        assert_eq!(sbat::rows(text).next().unwrap().is_complete(), expected, "{text}");
    }
}

#[test]
fn the_date_of_a_level_is_a_column_of_its_first_row() {
    let dates: Vec<_> =
        sbat::rows("sbat,1,2024010900\nshim,4\n").map(|row| row.column(2)).collect();
    assert_eq!(dates, [Some("2024010900"), None]);
}

#[test]
fn merging_keeps_the_bytes_of_rows_and_drops_what_surrounds_them() {
    if !have_binutils() {
        return;
    }
    let stub = link(PE32_PLUS, &[]);
    let given = b"sbat,1,own header\r\n\r\nours,1,Soci\xe9t\xe9,ours,1,url\r\n\0\0";
    let file = build(UkiBuilder::without_kernel(&stub).sbat(given));
    let rows: Vec<_> = section(&file, ".sbat").split_inclusive(|&byte| byte == b'\n').collect();
    assert!(rows[0].starts_with(b"sbat,1,SBAT Version,"));
    assert_eq!(rows[1..], [b"ours,1,Soci\xe9t\xe9,ours,1,url\n"]);
}

#[test]
fn a_row_that_shim_would_misread_is_refused_with_its_line() {
    if !have_binutils() {
        return;
    }
    let stub = link(PE32_PLUS, &[]);
    for (rows, line, fault) in [
        ("a,1,b,c,d,e\n\0f,1,b,c,d,e", 2, "holds a NUL or a carriage return"),
        ("a,1,b,c,d,e\rf,1,b,c,d,e", 1, "holds a NUL or a carriage return"),
        ("sbat,1\n\na,1,,c", 3, "has fewer than six columns"),
        ("a,1x,b,c,d,e", 1, "has a generation that is not a number"),
    ] {
        let error = UkiBuilder::without_kernel(&stub).sbat(rows.as_bytes()).build().unwrap_err();
        let expected = format!("line {line} of the given SBAT data {fault};");
        assert!(error.to_string().starts_with(&expected), "{rows:?}: {error}");
    }
}

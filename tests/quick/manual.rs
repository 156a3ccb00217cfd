//! Tests the generated man pages and shell completions.

use crate::fixture::Folder;

#[test]
fn each_command_has_a_man_page_and_bash_completes_it() {
    let folder = Folder::new();
    folder.ksbake("generate share").exits(0);
    let page = String::from_utf8(folder.read("share/man/man1/ksbake-uki-build.1")).unwrap();
    assert!(page.contains(r"secureboot\-private\-key"), "{page}");
    let script = "set +eu; . share/bash-completion/completions/ksbake.bash
        COMP_WORDS=(ksbake au) COMP_CWORD=1; _ksbake ksbake au ksbake; echo ${COMPREPLY[@]}";
    assert_eq!(folder.shell(script), "audit\n");
}

//! Compares ksbake's UKIs with those of systemd's own tools, for the stubs of three releases and
//! two architectures.

use crate::workshop::{Workshop, data};

#[test]
#[ignore = "fetches systemd from three releases"]
fn each_section_and_measurement_equals_what_systemds_tools_make() {
    let Some(shop) = Workshop::open("peers") else { return };
    let (ksbake, tree) = (env!("CARGO_BIN_EXE_ksbake"), shop.peer_tools());

    let report = shop.shell(&format!("bash {:?} {ksbake:?} {tree:?}", data("compare-ukify.sh")));

    assert_eq!(report.lines().filter(|line| line.starts_with("equal: ")).count(), 13, "{report}");
}

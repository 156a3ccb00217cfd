//! Predicting PCR 11.

use ksbake_uki::{Bank, Pcr, UkiBuilder};

use crate::fixture::*;

/// The expected values are those of systemd 252's `systemd-measure calculate` for the same four sections.
#[test]
fn predictions_match_systemd_measure() {
    if !have_binutils() {
        return;
    }
    let stub = systemd_stub("252");
    let uki = build(
        UkiBuilder::new(&stub, b"kernel").os_release("ID=test\n").cmdline("ro").initrd("initrd"),
    );
    for (bank, phases, expected) in [
        (Bank::Sha1, "", "fd4086ce31ae5b6e24c6b423958bc361a823555e"),
        (Bank::Sha256, "", "b9a40d9a02ee4f2cab948692ecc78ac14a57c50f81478f848fe1a27b691016ed"),
        (
            Bank::Sha256,
            "enter-initrd:leave-initrd",
            "043cce0a46edbcb2c16e5a3978cdc93994f4bfddcf49871637161614b1aaa687",
        ),
        (
            Bank::Sha384,
            "",
            "1a95f2a76f6d2c5bccf7bff9e55d12e2ffd211ff89b1c49995ed76feaee6d8b658d0a270ea389f96f58471e4b18aa56f",
        ),
        (
            Bank::Sha512,
            "",
            "c6a7de584d6da6e7a8ba1db08fb9bc4aa581cbb0f39afd0cd83a86da8d14fb7ad524e7dca3a21b60699e653556c55e298936eaf12c55ec9de4ce36d9df7cb39b",
        ),
    ] {
        let pcr = Pcr::predict(&uki, 0, bank).unwrap().after(phases);
        assert_eq!(hex::encode(pcr.value()), expected, "{bank:?} after {phases:?}");
    }
}

#[test]
fn a_measurement_that_cannot_be_predicted_is_refused() {
    if !have_binutils() {
        return;
    }
    let magic = (".sdmagic", "#### LoaderInfo: systemd-stub 257 ####");
    let loader = (".sdmagic", "#### LoaderInfo: systemd-boot 257 ####");
    let linux = (".linux", "kernel");
    let inflated = patched(&link(PE32_PLUS, &[magic, linux]), FIRST_VIRTUAL_SIZE, &[0xff; 4]);
    for (file, reason) in [
        (link(PE32_PLUS, &[loader, linux]), "the stub is not systemd-stub"),
        (link(PE32_PLUS, &[magic]), "only a UKI"),
        (link(PE32_PLUS, &[magic, linux, (".dtbauto", "tree")]), "chosen by the machine"),
        (inflated, "far larger in memory"),
    ] {
        let error = Pcr::predict(&file, 0, Bank::Sha256).unwrap_err().to_string();
        assert!(error.contains(reason), "expected {reason:?}, got {error:?}");
    }
}

"""Tests enrolment requests, shim upgrades and revocation under strict variables."""

import contextlib
import hashlib
import os
from pathlib import Path

import programs
import pytest
from firmware import ESP, LARGEST_VARIABLE
from ksbake_boot import efi
from machine import STATE, UKIS, Machine, PowerCut, ukis, write
from programs import INITRD_MEDIA, KEYS, X509, certificate, digest, signature_list

DKMS = signature_list(X509, certificate("dkms"))


def test_no_request_is_left_for_a_mokmanager_that_cannot_start():
    machine = Machine(strict=True)
    firmware = machine.firmware
    firmware["MokNew"], firmware["MokAuth"], firmware["MokSB"] = DKMS, b"x", b"x"
    machine.install_kernel("6.2")

    said = machine.run("update")

    assert "dropping the request MokSB" in said
    assert "ksbake enroll --domain" in said
    assert "Enroll MOK" not in said
    assert [firmware[name] for name in ("MokNew", "MokAuth", "MokSB", "MokRequest")] == [
        b"",
        b"",
        b"",
        DKMS,
    ]
    assert firmware["KeyRequest"] == signature_list(X509, (STATE / "key/cert.der").read_bytes())


def test_a_request_and_a_power_cut_leave_the_machine_on(encrypted):
    for name in ("MokNew", "MokDel", "MokSB"):
        encrypted.firmware[name] = DKMS

    assert "dropping the request MokSB" in encrypted.boot()

    assert encrypted.firmware["MokRequest"] == encrypted.firmware["MokDeletion"] == DKMS


def test_after_the_build_key_is_removed_updates_go_on_and_retire_revokes_the_image(strict):
    shipped = (UKIS / "os-6.1.efi").read_bytes()
    strict.firmware.enroll("--remove", hashlib.sha256(certificate("build")).hexdigest())
    strict.boot()
    strict.install_kernel("6.2")
    strict.reboot()
    assert strict.kernel == "6.2"
    assert not strict.refuses(shipped)

    strict.run("retire")

    assert strict.refuses(shipped)
    strict.reboot()
    strict.run("status")


@pytest.mark.parametrize("cut", [None, *range(0, 14, 2)])
def test_a_key_from_the_host_leaves_its_variable_and_signs_the_next_kernel(cut):
    machine = Machine()
    pair = b"".join((KEYS / f"machine.{kind}").read_bytes() for kind in ("key", "pem"))
    machine.firmware.hidden["MokList"] += signature_list(X509, certificate("machine"))
    machine.firmware["MachineKey"] = pair
    machine.start()
    with contextlib.suppress(PowerCut):
        machine.run("take-offered-key", cut_after=cut)
    machine.start()

    machine.run("take-offered-key")

    assert not machine.firmware["MachineKey"]
    machine.install_kernel("6.2")
    machine.reboot()
    assert machine.kernel == "6.2"


def test_retire_needs_strict_variables(imported):
    assert "without strict variables" in imported.run("retire", code=1)


def test_retire_revokes_the_image_and_each_older_uki_for_good(strict):
    strict.run("cmdline", "add", "one")
    strict.boot()
    old = [(UKIS / name).read_bytes() for name in ukis()]
    strict.run("cmdline", "add", "two")
    assert "boot that one first" in strict.run("retire", code=1)
    strict.install_kernel("6.2")
    strict.reboot()
    assert not any(map(strict.refuses, old))

    strict.run("retire")

    assert all(map(strict.refuses, old))
    strict.run("cmdline", "add", "three")
    assert ukis() == ["os-6.2.local-3.efi", "os-6.2.local-4+2.efi"]
    assert strict.default().count("three") == 1


def test_retire_never_runs_out_of_room(strict):
    """Each round stands for a hundred updates, and all of them for twice as many as dbx could list."""
    old, largest = [], 0
    for number in range(14):
        strict.run("cmdline", "add", f"round={number}")
        strict.boot()
        *earlier, last = (STATE / "history").read_text().splitlines(keepends=True)
        signer = last.split()[2:] if "6.1" in last else []
        made_up = [" ".join([os.urandom(32).hex(), "6.1", *signer]) + "\n" for _ in range(100)]
        write(STATE / "history", "".join([*earlier, *made_up, last]))
        strict.run("retire")
        assert all(map(strict.refuses, old[-2:] + old[:1]))
        old.append((UKIS / ukis()[-1]).read_bytes())
        largest = max(largest, len(strict.firmware["dbx"]))

    assert largest < LARGEST_VARIABLE / 3
    assert len(efi.parse_lists(strict.firmware["db"])) == 2
    assert strict.firmware.audit()["properties"]["no-foreign-initrd"]


def test_a_newer_shim_is_announced_and_admitted_and_never_tried_without_a_way_back_unasked(strict):
    assert "upgrade-loaders" not in strict.run("status")
    strict.install_loaders(3, 257, least_shim=2)
    assert "upgrade-loaders" in strict.run("status")
    assert "--no-fallback" in strict.run("upgrade-loaders", code=1)
    assert not (ESP / "EFI/ksbake-new").exists()

    strict.install_loaders(2, 257)
    strict.run("upgrade-loaders")
    strict.boot()

    assert (ESP / "EFI/BOOT/BOOTX64.EFI").read_bytes() == programs.shim(2)
    assert INITRD_MEDIA not in (ESP / "EFI/BOOT/grubx64.efi").read_bytes()
    strict.run("cmdline", "add", "own")
    strict.boot()
    assert "revoking an older shim" in strict.run("retire")
    assert [entry.data for entry in efi.parse_lists(strict.firmware["db"])] == [
        digest(programs.shim(2))
    ]


def test_a_loader_that_was_retired_can_be_taken_into_use_again(strict):
    strict.run("cmdline", "add", "own")
    for version in (258, 259, 258):
        strict.install_loaders(1, version)
        strict.run("upgrade-loaders")
        strict.boot()
        assert "revoking an older loader" in strict.run("retire")

    assert b"systemd-boot 258" in (ESP / "EFI/ksbake/grubx64.efi").read_bytes()


def test_loaders_that_do_not_boot_are_dropped(strict):
    strict.install_loaders(2, 258)
    strict.run("upgrade-loaders")
    write(ESP / "EFI/ksbake-new/shimx64.efi", programs.shim(4))

    assert "did not boot, so the old ones stay" in strict.boot()

    assert (ESP / "EFI/ksbake/shimx64.efi").read_bytes() == programs.shim(1)


def test_a_shim_on_the_esp_that_no_package_vouches_for_is_not_admitted(strict):
    Path("/usr/lib/shim/shimx64.efi.signed").unlink()
    write(ESP / "EFI/vendor/shimx64.efi", programs.shim(2))

    assert "not the file that a package" in strict.run("upgrade-loaders", code=1)

    assert digest(programs.shim(2)) not in strict.firmware["db"]

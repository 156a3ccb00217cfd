"""Tests when the TPM unlocks, and what the guard is told."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest
from machine import Machine
from programs import SHA256, X509, certificate, signature_list

DKMS = signature_list(X509, certificate("dkms"))


def state(machine):
    return json.loads(machine.run("status", "--json", code=None))["tpm"]


def is_suspended(machine):
    return machine.storage.unlocks("any other value")


def test_a_header_from_a_suspension_is_worthless_after_the_next_boot(encrypted):
    encrypted.run("tpm-suspend")
    saved = [token for token in encrypted.storage.tokens if token["tpm2-pcrs"] != [7]]
    assert encrypted.storage.unlocks("other", saved)
    assert state(encrypted) == "suspended"

    encrypted.reboot()

    assert not encrypted.storage.unlocks("other", saved)
    assert state(encrypted) == "bound"


def test_predictable_changes_need_no_suspension(encrypted):
    before = Path("/sys/class/tpm/tpm0/pcr-sha256/7").read_text().strip().lower()
    encrypted.firmware["MokNew"] = DKMS
    encrypted.run("watch")
    assert not is_suspended(encrypted)
    encrypted.run("cmdline", "add", "new")
    encrypted.firmware.approve()
    encrypted.boot()

    encrypted.run("retire")
    assert not is_suspended(encrypted)
    assert not encrypted.storage.unlocks(before)
    encrypted.firmware["dbx"] += signature_list(SHA256, bytes(32))
    encrypted.run("watch")

    assert not is_suspended(encrypted)
    encrypted.boot()
    assert len(encrypted.storage.tokens) == 1


@pytest.mark.parametrize("name", ["MokNew", "MokDel"])
def test_a_missed_prompt_asks_for_no_recovery_key_then_or_later(name):
    machine = Machine(imported=True, encrypted=True)
    machine.firmware[name] = DKMS
    machine.run("watch")
    links, _, pcr7 = machine.next_boot()
    assert machine.starts_manager(links)
    assert machine.storage.unlocks(pcr7)

    machine.boot()

    assert not machine.storage.unlocks(pcr7)
    assert state(machine) == "bound"
    machine.boot()
    machine.run("status")


@pytest.mark.parametrize("change", ["TPM", "keys"])
def test_after_a_change_while_it_was_off_only_tpm_bind_binds_again(encrypted, change):
    if change == "TPM":
        encrypted.storage.handles.clear()
    else:
        encrypted.firmware["KEK"] += DKMS

    assert "run 'sudo ksbake-boot tpm-bind'" in encrypted.boot(recovery_key=True)
    assert state(encrypted) == "refuses"
    encrypted.run("tpm-bind")

    encrypted.boot()
    assert (state(encrypted), len(encrypted.storage.tokens)) == ("bound", 1)


def test_an_earlier_initrd_that_extends_pcr_7_unlocks_until_a_new_one_has_booted(encrypted):
    # This digest is from systemd's 750-os-separator.pcrlock.
    separator = "ff5b9d73dad709633ae76adf444012b57e913a12ed7403c3931145862f35f841"
    pcr7 = Path("/sys/class/tpm/tpm0/pcr-sha256/7")
    extended = hashlib.sha256(bytes.fromhex(pcr7.read_text() + separator)).hexdigest()
    pcr7.write_text(extended)

    encrypted.run("tpm-bind")

    assert encrypted.storage.unlocks(extended)
    assert state(encrypted) == "bound"
    encrypted.boot()
    assert not encrypted.storage.unlocks(extended)


def test_a_root_that_is_rolled_back_to_a_snapshot_keeps_the_slots_that_it_does_not_know(encrypted):
    shutil.copytree("/var/lib/ksbake", "/tmp/snapshot")
    encrypted.run("upgrade-loaders")
    encrypted.reboot()
    encrypted.firmware["dbx"] += signature_list(SHA256, bytes(32))
    encrypted.run("watch")
    shutil.rmtree("/var/lib/ksbake")
    shutil.move("/tmp/snapshot", "/var/lib/ksbake")

    encrypted.boot()
    encrypted.reboot()
    encrypted.run("tpm-bind")

    encrypted.reboot()
    assert (state(encrypted), len(encrypted.storage.tokens)) == ("bound", 1)


def test_the_guard_hears_of_volumes_that_leave_and_the_uki_stays(encrypted):
    def inner():
        return Path("/etc/ksbake/volume.conf").read_text().splitlines()[-1]

    assert inner() == "inner_uuids='pv root srv-data swap'"
    encrypted.storage.volumes["srv-data"].add("second")
    encrypted.storage.nested.add("swap")

    said = encrypted.run("watch")

    assert "vg-srv--data now reaches outside" in said
    assert inner() == "inner_uuids='inner pv root swap'"
    assert "building" not in said


def test_a_root_that_leaves_the_volume_boots_without_the_guard_and_fails_status(encrypted):
    encrypted.storage.volumes["root"].add("second")

    encrypted.run("watch")

    assert "ksbake.guard=0" in encrypted.default()
    assert "the guard is off" in encrypted.run("status", code=1)


def test_a_machine_is_encrypted_once_and_only_on_luks(encrypted):
    assert "of its own already" in encrypted.run("encrypt", code=1)
    assert "one LUKS2 partition" in Machine().run("encrypt", code=1)

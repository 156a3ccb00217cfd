"""Tests what the machine signs, and which offline changes it reports."""

import gzip
import json
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import programs
import pytest
from firmware import EFIVARS, ESP
from ksbake_boot.act import files
from ksbake_boot.machine import version_key
from machine import CMDLINE, STATE, UKIS, Machine, append, ukis, wipe, write

REPORT = "changed while the machine was off"


def snapshot():
    folders = ("/boot", "/etc/ksbake", "/etc/kernel", "/sys", STATE)
    return {
        path: path.read_bytes()
        for top in folders
        for path in Path(top).rglob("*")
        if path.is_file()
    }


def test_a_first_boot_changes_no_uki_and_reports_nothing(plain):
    assert plain.run("status").splitlines() == [
        "good     os-6.1.efi (running)",
        "This machine has no key yet; its first new kernel makes one.",
    ]
    assert not Path("/run/motd.d/ksbake").exists()


def test_an_initrd_that_changed_offline_is_reported_and_never_signed(imported):
    append("/boot/initrd.img-6.1", "foreign")

    imported.boot()

    assert imported.default(".initrd") == "a fresh initrd with: "
    imported.boot()
    assert "  /boot/initrd.img-6.1\n" in Path("/run/motd.d/ksbake").read_text()
    imported.run("dismiss")
    assert REPORT not in imported.boot()


def test_a_kernel_is_signed_only_if_its_package_or_the_root_file_system_vouches_for_it(imported):
    write("/boot/vmlinuz-6.1", programs.kernel("foreign"))
    imported.start()

    assert "vmlinuz-6.1 is not the file that a package" in imported.run("update", code=1)

    assert ukis() == ["os-6.1.efi"]
    write("/usr/lib/modules/6.1/vmlinuz", gzip.compress(programs.kernel("genuine")))
    imported.run("update")
    assert imported.default(".linux").encode("latin-1") == programs.kernel("genuine")


@pytest.mark.parametrize(
    ("change", "reported"),
    [
        (lambda: (write("/boot/grub/grubenv"), write(ESP / "loader/random-seed")), None),
        (lambda: os.rename(UKIS / "os-6.1.efi", UKIS / "os-6.1+1-1.efi"), None),
        (lambda: os.remove(ESP / "EFI/ksbake/mmx64.efi"), "/boot/efi/EFI/ksbake/mmx64.efi"),
        (lambda: write(ESP / "loader/entries/new.conf"), "/boot/efi/loader/entries/new.conf"),
        (lambda: os.remove(UKIS / "os-6.1.efi"), "/boot/efi/EFI/Linux/os-6.1.efi"),
        (lambda: os.symlink("/etc/shadow", "/boot/link"), "/boot/link"),
        (lambda: os.mkfifo("/boot/pipe"), "/boot/pipe"),
        (lambda: write("/boot/\x1b[2J\udcff"), "/boot/?[2J?"),
    ],
)
def test_each_kind_of_offline_change_is_reported_and_the_admins_own_are_not(
    plain, change, reported
):
    write("/boot/note", "own")
    plain.run("update")
    wipe("/run")
    change()

    listed = [
        line.strip()
        for line in plain.run("status", code=None).splitlines()
        if line.startswith("  /")
    ]

    assert listed == ([reported] if reported else [])


def test_what_is_planted_in_boot_is_neither_followed_nor_run(imported):
    write("/etc/precious", "precious")
    os.symlink("/etc/precious", "/boot/grub/.ksbake-new")
    for name in ("os-a b.efi", "os-6.1.local-09.efi", "os-6.1.local-7.efi/folder"):
        write(UKIS / name)
    write("/boot/initramfs-6.1kdump.img")

    imported.boot()
    imported.run("cmdline", "add", "new")

    assert Path("/etc/precious").read_text() == "precious"
    assert not list(Path("/boot").glob("*kdump*"))
    assert "'console=ttyS0' 'new'" in Path("/boot/grub/grub.cfg").read_text()


def test_kdump_stays_off_and_updates_go_on_if_its_changed_initrd_cannot_be_removed(imported):
    write("/boot/initramfs-6.1kdump.img")
    imported.install_kernel("6.2")
    remove = files.remove

    def refuse(path):
        return os.remove("/proc/version") if "kdump" in path.name else remove(path)

    with patch.object(files, "remove", refuse):
        imported.boot()

    assert imported.code == 1
    assert not Path("/run/ksbake/checked").exists()
    assert ukis() == ["os-6.1.efi", "os-6.2.local-1+2.efi"]


def test_a_new_kernel_waits_for_trust_and_the_rescue_entry_follows_the_last_good_one(plain):
    def state():
        return ukis()[1], (ESP / "loader/entries/ksbake-rescue.conf").read_text().rpartition("/")[
            2
        ].strip()

    plain.install_kernel("6.2")
    plain.run("update")
    assert state() == ("os-6.2.local-1+0.efi", "os-6.1.efi")
    assert "only one that is known to boot" in plain.run("may-remove", "6.1", code=1)
    plain.boot()
    plain.firmware.approve()
    plain.boot()
    assert state() == ("os-6.2.local-1.efi", "os-6.2.local-1.efi")


@pytest.mark.parametrize(("is_full", "name"), [(True, "uki-outdated"), (False, "key-waiting")])
def test_a_machine_that_keeps_its_old_kernel_fails_status_and_a_unit(plain, is_full, name):
    Path("/run/systemd/system").mkdir(parents=True)
    plain.esp_bytes = 1 << (20 if is_full else 30)
    plain.install_kernel("6.2")

    said = plain.run("update", code=int(is_full))

    assert ("is full: free 2 MiB" in said) == is_full
    report = json.loads(plain.run("status", "--json", code=1))
    assert (report["ok"], report["problems"][0]["name"]) == (False, name)
    assert report["ukis"][-1] == {
        "file": "os-6.1.efi",
        "kernel": "6.1",
        "state": "good",
        "running": True,
    }
    assert Path("/run/ksbake/problems").exists()
    assert plain.calls.count("systemctl") == 1
    plain.esp_bytes = 1 << 30
    plain.run("update")
    plain.firmware.approve()
    plain.boot()
    assert json.loads(plain.run("status", "--json"))["ok"]


@pytest.mark.parametrize("lost", [ESP, UKIS, ESP / "EFI/ksbake"])
@pytest.mark.parametrize("kind", ["plain", "encrypted"])
def test_lost_files_come_back_even_when_the_packages_have_moved_on(request, kind, lost):
    machine = request.getfixturevalue(kind)
    machine.install_loaders(2, 258)
    wipe(lost)

    machine.run("update")

    machine.boot()
    machine.run("status")
    assert (ESP / "EFI/ksbake/shimx64.efi").read_bytes() == programs.shim(1)


@pytest.mark.parametrize("release", ['VERSION="46 (Server Edition)"', "VERSION_CODENAME=forky"])
def test_the_newest_kernel_is_the_default_whatever_the_system_calls_itself(imported, release):
    write("/etc/os-release", f"ID=os\n{release}\n")
    for new, expected in (("5.9", "6.1"), ("6.10", "6.10"), ("6.9", "6.10")):
        imported.install_kernel(new)
        imported.reboot()
        assert imported.kernel == expected


def test_versions_sort_as_in_the_specification():
    ordered = "122.1 123~rc1-1 123 123-a 123-a.1 123-1 123-1.1 123^post1 123.a-1 123.1-1 123a-1"
    keys = list(map(version_key, ordered.split()))
    assert all(keys[n] < keys[n + 1] for n in range(len(keys) - 1))


def test_the_uki_of_a_removed_kernel_is_not_the_default(imported):
    imported.install_kernel("6.2")
    imported.reboot()
    imported.remove_kernel("6.2")

    imported.reboot()

    assert imported.kernel == "6.1"


def test_a_kernel_update_and_a_later_edit_run_dracut_once(imported):
    imported.install_kernel("6.2")
    imported.run("initrd", "6.2")
    imported.run("update")
    imported.remove_kernel("6.1")
    imported.run("cmdline", "add", "more")

    assert imported.calls.count("dracut") == 1
    assert imported.default(".initrd") == Path("/boot/initrd.img-6.2").read_text()
    write("/etc/dracut.conf", "nfs")
    write("/boot/initrd.img-6.2", "from the admin's dracut")
    imported.run("update")
    assert imported.default(".initrd") == "a fresh initrd with: nfs"


def test_without_ukify_objcopy_adds_the_sections_to_the_real_stub():
    if not os.path.exists("/stand-in/real-stub"):
        assert "CI" not in os.environ
        pytest.skip("systemd's stub is not installed")
    machine = Machine(imported=True)
    os.remove("/usr/sbin/ukify")
    shutil.copy("/stand-in/real-stub", "/usr/lib/systemd/boot/efi/linuxx64.efi.stub")

    machine.run("cmdline", "add", "new")

    assert machine.default().startswith(f"{CMDLINE} new panic=10")


def test_nvpcrs_that_an_upgrade_brings_are_masked(plain):
    write("/usr/lib/nvpcr/hardware.nvpcr", "{}")

    plain.run("update")

    for mask in ("nvpcr/hardware.nvpcr", "systemd/system/systemd-pcrproduct.service"):
        assert Path("/etc", mask).read_text() == ""


@pytest.mark.parametrize(
    "program", ["lsblk", "udevadm", "findmnt", "dmsetup", "cryptsetup", "tpm2_getcap", "sh"]
)
def test_a_program_that_cannot_read_stops_the_update_before_any_change(encrypted, program):
    encrypted.install_kernel("6.2")
    encrypted.failing, before = program.__eq__, snapshot()

    assert f"{program} failed" in encrypted.run("update", code=1)

    assert snapshot() == before
    assert "has stopped" in Path("/run/ksbake/problems").read_text()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: wipe(EFIVARS), "mount efivarfs"),
        (lambda: write(next(EFIVARS.glob("db-*")), bytes(40)), "db is damaged"),
        (lambda: write(STATE / "history", "half a li"), "history:1:"),
        (lambda: append("/etc/ksbake/boot.conf", "esp='/efi\n"), "boot.conf:8:"),
        (lambda: append("/etc/ksbake/boot.conf", "format=4\n"), "install a later ksbake-boot"),
        (lambda: write("/etc/ksbake/boot.conf", "format=3\n"), "lacks the setting 'esp'"),
        (lambda: append("/etc/default/grub", 'A="open'), "cannot read /etc/default/grub"),
    ],
)
def test_a_file_that_cannot_be_read_stops_the_update_before_any_change(strict, damage, message):
    strict.install_kernel("6.2")
    damage()
    before = snapshot()

    assert message in strict.run("update", code=1)

    assert snapshot() == before
    assert '"name": "unreadable"' in strict.run("status", "--json", code=1)


def test_no_key_is_made_while_an_import_is_about_to_bring_one(plain):
    write("/run/credentials/@system/ksbake.import")
    write(STATE / "import")
    plain.run("module-key", code=1)
    assert not (STATE / "key").exists()
    os.remove(STATE / "import")
    plain.run("module-key")
    assert (STATE / "key/key.pem").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("own_key", "is_replaced"), [(None, True), ("link", True), ("enrolled", False), ("file", False)]
)
def test_akmods_gets_the_machine_key_unless_its_own_is_trusted(plain, own_key, is_replaced):
    write("/etc/group", "akmods:x:0:\n")
    private, public = (
        Path("/etc/pki/akmods/private/private_key.priv"),
        Path("/etc/pki/akmods/certs/public_key.der"),
    )
    # These are the files that kmodgenca makes.
    write(private.with_name("host_1.priv"), "own")
    write(
        public.with_name("host_1.der"),
        programs.certificate("build" if own_key == "enrolled" else "dkms"),
    )
    if own_key == "file":
        write(private, "own")
    elif own_key:
        private.symlink_to("host_1.priv")
        public.symlink_to("host_1.der")

    plain.run("update")

    assert private.read_text() == ((STATE / "key/key.pem").read_text() if is_replaced else "own")
    assert not is_replaced or private.stat().st_mode & 0o777 == 0o640

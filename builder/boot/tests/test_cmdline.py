"""Tests the kernel command line of the UKIs that the machine builds."""

import os
from pathlib import Path

import programs
import pytest
from machine import CMDLINE, Machine, append, ukis, write
from storage import LUKS

ON_FAILURE = "panic=10 rd.shell=0 rd.emergency=reboot"
GRUB = "/etc/default/grub"


def test_the_usual_ways_of_changing_the_boot_reach_the_next_uki(imported):
    def grubby():
        append(GRUB, 'GRUB_CMDLINE_LINUX_DEFAULT="a=2 e"\n')
        write("/etc/kernel/cmdline", Path("/etc/kernel/cmdline").read_text().strip() + " e\n")

    cases = [
        (
            lambda: append(GRUB, 'GRUB_CMDLINE_LINUX_DEFAULT="a=1\n  b=\\"c d\\""\n'),
            'console=ttyS0 a=1 b="c d"',
        ),
        (lambda: append(GRUB, "GRUB_CMDLINE_LINUX_DEFAULT=a=2\n"), "console=ttyS0 a=2"),
        (grubby, "console=ttyS0 a=2 e"),
        (lambda: imported.run("cmdline", "add", "own"), "console=ttyS0 a=2 e own"),
        (lambda: imported.run("cmdline", "remove", "a"), "console=ttyS0 e own"),
        (lambda: write(f"{GRUB}.d/x.cfg", "GRUB_CMDLINE_LINUX=f"), "e own f"),
    ]
    for change, arguments in cases:
        change()
        imported.run("update")
        assert imported.default() == f"root=UUID=root ro rd.lvm.lv=vg/root {arguments} {ON_FAILURE}"


@pytest.mark.parametrize("file", [GRUB, "/etc/kernel/cmdline"])
@pytest.mark.parametrize("lose", [os.remove, write])
def test_deleting_or_emptying_a_file_removes_no_argument(imported, file, lose):
    lose(file)
    imported.install_kernel("6.2")

    imported.run("update")

    assert imported.default() == f"{CMDLINE} {ON_FAILURE}"
    write(GRUB, 'GRUB_CMDLINE_LINUX="rd.lvm.lv=vg/root console=ttyS0 quiet"')
    imported.run("update")
    assert imported.default() == f"{CMDLINE} quiet {ON_FAILURE}"


@pytest.mark.parametrize(
    "value",
    [
        '"console=ttyS0\n  fips=1"',
        '"console=ttyS0 \\\nfips=1" # it\'s needed',
        "'console=ttyS0\nfips=1'",
    ],
)
def test_grubs_defaults_follow_the_command_line_on_fedora_and_stay_valid(value):
    machine = Machine(imported=True, grub="grub2")
    write(GRUB, f"GRUB_TIMEOUT=1\nGRUB_CMDLINE_LINUX={value}\nGRUB_TERMINAL=serial\n")
    os.utime(GRUB, (1, 1))

    machine.run("cmdline", "add", 'a="$b c"')

    shown = programs.output("sh", "-ec", f'. {GRUB}; echo "$GRUB_TERMINAL $GRUB_CMDLINE_LINUX"')
    assert shown == b'serial rd.lvm.lv=vg/root console=ttyS0 fips=1 a="$b c"\n'
    assert len(Path(GRUB).read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("stored", "in_uki"),
    [
        # This is what earlier releases wrote, and Anaconda still does.
        (
            "root=UUID=root resume=UUID=swap rd.lvm.lv=vg/root rd.lvm.lv=vg/swap",
            "root=UUID=root rd.lvm.lv=vg/root",
        ),
        (
            "root=/dev/mapper/old-root rd.lvm.lv=old/root rd.lvm.vg=old ro",
            "root=UUID=root ro rd.lvm.lv=vg/root",
        ),
        ("ro rd.luks.uuid=luks-1234 rd.md.uuid=1:2", "root=UUID=root ro rd.lvm.lv=vg/root"),
        ("root=/dev/vg/srv-data rd.lvm.lv=vg/root", "root=UUID=srv-data rd.lvm.lv=vg/srv-data"),
        ("root=nfs:host:/srv rd.lvm.lv=other/usr", "root=nfs:host:/srv rd.lvm.lv=other/usr"),
    ],
)
def test_a_uki_waits_only_for_what_lies_below_its_root(imported, stored, in_uki):
    write("/etc/kernel/cmdline", stored)

    imported.run("update")

    assert imported.default() == f"{in_uki} {ON_FAILURE}"


def test_a_volume_on_the_images_command_line_counts_only_once_it_is_gone():
    machine = Machine(imported=True, cmdline=f"{CMDLINE} resume=/dev/vg/swap rd.lvm.lv=vg/swap")
    assert ukis() == ["os-6.1.efi"]
    assert "resume=" in Path("/boot/grub/grub.cfg").read_text()

    del machine.storage.volumes["swap"]
    machine.storage.group = "new"
    machine.run("watch")

    assert machine.default() == f"root=UUID=root ro console=ttyS0 rd.lvm.lv=new/root {ON_FAILURE}"
    assert "swap" not in Path("/boot/grub/grub.cfg").read_text()


def test_the_options_of_the_encrypted_volume_name_it(encrypted):
    assert f" rd.luks.uuid=luks-{LUKS} " in encrypted.default()
    assert f" rd.luks.options={LUKS}=discard,timeout=300," in encrypted.default()


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["add", "a b"], 1, "not one kernel argument"),
        (["add", "root=x"], 1, "root= is needed"),
        (["remove", "absent"], 1, "has no absent"),
        (["add"], 2, "usage:"),
    ],
)
def test_a_bad_edit_changes_nothing(plain, words, code, message):
    assert message in plain.run("cmdline", *words, code=code)
    assert Path("/etc/kernel/cmdline").read_text() == CMDLINE

"""Decides the kernel command line. It is stored in /etc/kernel/cmdline, follows GRUB's defaults,
and is fitted to the volumes that there are now."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

from .. import paths
from ..act import files
from ..machine import Device, Machine
from ..system import Failure
from . import Steps, volume

# With these, a failed boot resets the machine, which in the end falls back to the previous UKI.
ON_FAILURE = ("panic=10", "rd.shell=0", "rd.emergency=reboot")
# An edit of GRUB's defaults never removes these. `fitted` does, once they are not needed.
FOR_ROOT = ("root", "rootflags", "rd.lvm.lv", "rd.luks.uuid")
# The initrd waits for whatever one of these names.
WAITED_FOR = ("rd.lvm.lv", "rd.lvm.vg", "rd.luks.uuid", "rd.luks.name", "rd.md.uuid", "resume")
# The boot loader or `for_uki` adds these, so the running kernel's are not the admin's.
ADDED = ("BOOT_IMAGE", "initrd", "rd.luks.options", "ksbake.signer")
# An assignment of the shell, whose value may go on over several lines.
ASSIGNMENT = re.compile(
    r"""^GRUB_CMDLINE_LINUX(?:_DEFAULT)?=(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|[^"'\\\n#])*(?:#[^\n]*)?$\n?""",
    re.M | re.S,
)


def name_of(argument: str) -> str:
    return argument.partition("=")[0]


def stored(machine: Machine) -> list[str]:
    """Like kernel-install, this takes the running kernel's arguments if none are stored."""
    line = machine.cmdline
    return line.stored or [argument for argument in line.running if name_of(argument) not in ADDED]


def store(arguments: list[str]) -> Steps:
    return [partial(files.write, paths.CMDLINE, " ".join(arguments) + "\n")]


def follow_grub(machine: Machine) -> Steps:
    """Applies what has been added to or removed from GRUB's defaults since the last update."""
    line, arguments = machine.cmdline, stored(machine)
    if line.seen_in_grub is not None:
        # Whoever deletes or empties the file does not mean to delete every argument.
        if "GRUB_CMDLINE_LINUX" in (line.grub_defaults or ""):
            removed = {
                a for a in line.seen_in_grub if a not in line.in_grub and name_of(a) not in FOR_ROOT
            }
            arguments = [argument for argument in arguments if argument not in removed]
        known = {*line.seen_in_grub, *arguments}
        arguments = arguments + [a for a in dict.fromkeys(line.in_grub) if a not in known]
    steps = store(arguments) if arguments != line.stored else []
    if line.in_grub != line.seen_in_grub:
        steps.append(partial(files.write_lines, paths.SEEN_IN_GRUB, line.in_grub))
    return steps


def lead_grub(machine: Machine) -> Steps:
    """Copies the command line into GRUB's defaults.

    Fedora's grub2-mkconfig rewrites /etc/kernel/cmdline from the defaults whenever they are the
    newer file, so an edit of any other setting there would otherwise undo a change.
    """
    line, config = machine.cmdline, machine.settings.grub_config
    if not (config and config.parent.name == "grub2" and line.is_newer_than_grub):
        return []
    # grub2-mkconfig adds these two itself.
    kept = " ".join(a for a in line.stored if a != "ro" and name_of(a) != "root")
    value = re.sub(r'[\\"$`]', r"\\\g<0>", kept)
    others = ASSIGNMENT.sub("", line.grub_defaults or "").rstrip("\n")
    text = f'{others}\nGRUB_CMDLINE_LINUX="{value}"\nGRUB_CMDLINE_LINUX_DEFAULT=""\n'
    return [
        partial(files.write, paths.GRUB_DEFAULTS, text),
        partial(files.copy_times, paths.CMDLINE, paths.GRUB_DEFAULTS),
    ]


def change(adds: bool, given: list[str], machine: Machine) -> Steps:
    arguments = stored(machine)
    for argument in given:
        if not re.fullmatch(r'([^\s"]|"[^"\0-\x1f]*")+', argument):
            raise Failure(
                f"'{argument}' is not one kernel argument; put double quotes around a value with spaces"
            )
        if name_of(argument) == "root":
            raise Failure(f"root= is needed to boot; edit {paths.CMDLINE} if you mean it")
        kept = [a for a in arguments if a != argument and (adds or name_of(a) != argument)]
        if not adds and kept == arguments:
            raise Failure(f"the command line has no {argument}")
        arguments = kept + [argument] * adds
    return store(arguments)


def canonical(argument: str) -> str:
    """Gives the spellings of one volume the same form."""
    name, _, value = argument.partition("=")
    if name in ("rd.luks.uuid", "rd.luks.name"):
        return f"rd.luks.uuid=luks-{name_of(value.removeprefix('luks-'))}"
    return f"{name}={re.sub('[:-]', '', value)}" if name == "rd.md.uuid" else argument


def opening(device: Device) -> list[str]:
    """Returns the arguments with which an initrd makes `device` appear."""
    below = list(device.parents)
    own = {
        "crypto_LUKS": f"rd.luks.uuid=luks-{device.uuid}",
        "linux_raid_member": f"rd.md.uuid={device.uuid}",
    }
    arguments = [own[device.content]] if device.content in own else []
    if device.kind == "lvm":
        # A pool or a mirror comes with the volume that uses it.
        below = [d for d in device.stack() if d.content == "LVM2_member"]
    for parent in below:
        arguments += opening(parent)
    return arguments + [f"rd.lvm.lv={device.name}"] * (device.kind == "lvm")


def fitted(machine: Machine, keeps_unneeded: bool) -> list[str]:
    """Returns the stored arguments, so changed that the initrd finds the root and waits for
    nothing that is gone. Unless `keeps_unneeded`, it waits for nothing else at all."""
    storage, arguments = machine.storage, stored(machine)
    values = {
        name: value for name, _, value in (a.replace('"', "").partition("=") for a in arguments)
    }
    root, wanted = storage.mounts.get(Path("/")), values.get("root", "/dev/")
    if root is None or not re.match(r"(PART)?(UUID|LABEL)=|/dev/", wanted):
        return arguments
    # An admin who moves the system names a root that is not mounted yet.
    if wanted not in root.aliases:
        root = next((device for device in storage.named(wanted) if device.uuid), root)
    early = [Path("/usr"), *[paths.BOOT] * ("boot" in values)]
    mounted = [root, *filter(None, map(storage.mounts.get, early))]
    # One btrfs can lie on several devices.
    needed = [
        d
        for m in mounted
        for d in (storage.named(f"UUID={m.uuid}") if m.content == "btrfs" else [m])
    ]

    present = set()
    for device in storage.devices if keeps_unneeded else [d for top in needed for d in top.stack()]:
        present |= {
            *map(canonical, opening(device)),
            *(f"resume={alias}" for alias in device.aliases),
        }
        present |= {f"rd.lvm.vg={device.name.partition('/')[0]}"} if device.kind == "lvm" else set()
    own_root = f"root=UUID={root.uuid}"
    arguments = [own_root] * ("root" not in values) + [
        own_root if name_of(argument) == "root" else argument
        for argument in arguments
        if name_of(argument) not in WAITED_FOR or canonical(argument) in present
    ]
    required = dict.fromkeys(argument for device in needed for argument in opening(device))
    return arguments + [a for a in required if canonical(a) not in map(canonical, arguments)]


def for_uki(machine: Machine) -> list[str]:
    """A UKI needs no resume=, as a kernel under Secure Boot does not hibernate."""
    arguments = fitted(machine, keeps_unneeded=False)
    arguments = arguments + [a for a in ON_FAILURE if name_of(a) not in map(name_of, arguments)]
    return arguments + additions(machine)


def additions(machine: Machine) -> list[str]:
    signer = [f"ksbake.signer={machine.signer}"] if machine.signer else []
    return volume.arguments(machine) + signer

"""Finds the files of /boot and the ESP that changed while the machine was off."""

from __future__ import annotations

import re
from functools import partial

from .. import paths
from ..act import files
from ..machine import Machine
from . import Steps

# In an image's record, this stands for the digest of a file that `ksbake resign` may change.
ANY_KEY = "any-key"


def listing(machine: Machine, is_image: bool = False) -> list[str]:
    signed = re.compile(r"ksbake\.cer|EFI/(BOOT|ksbake)/grub\w+\.efi|EFI/Linux/[^/]*\.efi")
    lines = []
    for path, digest in machine.boot_files.items():
        # An attacker may have chosen the name, and a terminal will show it.
        name = re.sub("[^ -~]", "?", str(path))
        is_masked = is_image and signed.fullmatch(name.removeprefix(f"{machine.settings.esp}/"))
        lines.append(f"{ANY_KEY if is_masked else digest}  {name}")
    return sorted(lines)


def check(machine: Machine) -> Steps:
    """Compares the files with their record, once in each boot, before any of them is written."""
    if machine.has(paths.CHECKED) or machine.esp is None:
        return []
    steps: Steps = []
    recorded = machine.records.boot_files
    if recorded is not None:
        now = listing(machine, is_image=any(line.startswith(ANY_KEY) for line in recorded))
        changed = {line.partition("  ")[2] for line in set(recorded) ^ set(now)}
        if changed:
            known = {*changed, *machine.records.changed_files}
            steps.append(partial(files.write_lines, paths.CHANGED_FILES, sorted(known)))
        if any("kdump" in name for name in changed):
            # kdump would run a changed initrd at the next crash. It makes a missing one again.
            initrds = (path for path in machine.boot_files if path.match("/boot/*kdump.img"))
            steps += [partial(files.remove, path) for path in initrds]
    return [*steps, partial(files.write, paths.CHECKED)]


def record(machine: Machine) -> Steps:
    now = listing(machine)
    if machine.esp is None or not machine.has(paths.CHECKED) or now == machine.records.boot_files:
        return []
    return [partial(files.write_lines, paths.BOOT_FILES, now)]

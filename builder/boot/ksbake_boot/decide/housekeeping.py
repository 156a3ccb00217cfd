"""Keeps GRUB's menu for BIOS, the settings' format and the NvPCR masks up to date."""

from __future__ import annotations

import hashlib
import os
import re
from functools import partial

from .. import paths
from ..act import files
from ..machine import FORMAT, Machine
from ..system import Failure
from . import Steps, cmdline


def grub_word(text: str) -> str:
    return "'" + text.replace("'", "'\\''") + "'"


def write_bios_menu(machine: Machine) -> Steps:
    settings = machine.settings
    kernels = [
        release
        for release in machine.software.kernels
        if settings.initrd(release) in machine.boot_files
    ]
    if settings.grub_config is None or not kernels:
        return []
    if machine.software.grub_header is None:
        raise Failure(
            f"{paths.GRUB_HEADER} is missing; restore it, or empty grub_config in {paths.SETTINGS}"
        )
    # GRUB would escape double quotes. It adds its own around an argument with a space.
    words = [
        grub_word(argument.replace('"', ""))
        for argument in cmdline.fitted(machine, keeps_unneeded=True)
    ]
    entries = [(f"Linux {release}", release, words) for release in kernels]
    entries.append(("Rescue", kernels[0], [*words, "systemd.unit=rescue.target"]))
    menu = machine.software.grub_header
    for title, release, arguments in entries:
        linux = grub_word(f"{settings.boot_prefix}/vmlinuz-{release}")
        initrd = grub_word(f"{settings.boot_prefix}/{settings.initrd(release).name}")
        menu += f"menuentry {grub_word(title)} --unrestricted {{\n"
        menu += f"  linux {linux} {' '.join(arguments)}\n  initrd {initrd}\n}}\n"
    if (
        machine.boot_files.get(settings.grub_config)
        == hashlib.sha256(os.fsencode(menu)).hexdigest()
    ):
        return []
    # The menu may hold the hash of a password.
    steps: Steps = [partial(files.write, settings.grub_config, menu, 0o600)]
    # Emptying a journal stops all writes for a moment, which is too risky for the root file system.
    boot = machine.storage.mounts.get(paths.BOOT)
    if boot and boot.content in ("xfs", "ext3", "ext4"):
        steps.append(partial(files.empty_journal, paths.BOOT))
    return steps


def migrate(machine: Machine) -> Steps:
    """Earlier formats are read as they are. The new number keeps an earlier program from following."""
    if machine.settings.format == FORMAT:
        return []
    text = re.sub(r"(?m)^format=\S*", f"format={FORMAT}", machine.settings.text)
    return [partial(files.write, paths.SETTINGS, text)]


def mask_nvpcrs(machine: Machine) -> Steps:
    """From systemd 262 on, their units fail unless the UKI has a signed policy for them. Earlier
    versions keep a secret for them on the ESP, which changes PCR 12."""
    return [
        partial(files.write, mask)
        for mask, size in machine.software.nvpcr_masks.items()
        if size is None
    ]

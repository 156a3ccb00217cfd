"""Reads the firmware's variables."""

from __future__ import annotations

import re
import struct

from .. import efi, paths
from ..machine import Firmware
from ..system import Failure, children, exists, read

MOK_LISTS = ("MokListRT", "MokListXRT")
BOOT_ENTRY = re.compile(f"Boot([0-9A-F]{{4}})-{efi.GLOBAL}")


def read_variables() -> Firmware | None:
    if not exists(paths.FIRMWARE):
        return None
    files = children(paths.VARIABLES)
    if not files:
        raise Failure(
            f"the firmware's variables cannot be read; mount efivarfs at {paths.VARIABLES}"
        )
    variables, boot_entries = {}, {}
    for file in files:
        name, _, vendor = file.name.partition("-")
        # Each file starts with four bytes of attributes.
        if efi.VENDORS.get(name) == vendor and (value := file.read_bytes()[4:]):
            variables[name] = value
        elif entry := BOOT_ENTRY.fullmatch(file.name):
            label = file.read_bytes()[10:].decode("utf-16-le", "replace").partition("\0")[0]
            boot_entries[label] = int(entry[1], 16)
    for name in MOK_LISTS:
        # The variable holds only the start of a long list, and this file holds all of it.
        if whole := read(paths.FIRMWARE / "mok-variables" / name):
            variables[name] = whole
    lists = {}
    for name in (*efi.KEY_VARIABLES, *MOK_LISTS):
        try:
            lists[name] = efi.parse_lists(variables.get(name, b""))
        except (ValueError, struct.error):
            raise Failure(
                f"the firmware's variable {name} is damaged; restore the VM's variables"
            ) from None
    return Firmware(variables, lists, boot_entries)

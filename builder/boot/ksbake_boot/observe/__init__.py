"""Reads the machine. Nothing here changes it, and any read that fails raises an error."""

from __future__ import annotations

import os
import shlex
import struct
from pathlib import Path

from .. import paths
from ..machine import FORMAT, Machine, Settings, Storage
from ..system import Failure, Unreadable, read_text
from . import boot_files, firmware, records, software, storage, tpm


def read_settings() -> Settings:
    text = read_text(paths.SETTINGS)
    if text is None:
        raise Failure(f"{paths.SETTINGS} is missing; restore it, or run 'ksbake adopt'")
    values: dict[str, str] = {}
    for number, line in enumerate(text.splitlines(), 1):
        try:
            for word in shlex.split(line, comments=True):
                name, values[name] = word.split("=", 1)
        except ValueError:
            raise Failure(
                f"{paths.SETTINGS}:{number}: write this as NAME=VALUE, with paired quotes"
            ) from None
    try:
        if values["format"] not in map(str, range(1, FORMAT + 1)):
            raise Failure(
                f"{paths.SETTINGS} has format {values['format']}; install a later ksbake-boot"
            )
        return Settings(
            text=text,
            format=int(values["format"]),
            esp=Path(values["esp"]),
            token=values["token"],
            initrd_name=values["initrd_name"],
            owns_disk=values["owns_disk"] == "yes",
            grub_config=Path(values["grub_config"]) if values["grub_config"] else None,
            boot_prefix=values["boot_prefix"],
        )
    except KeyError as missing:
        raise Failure(f"{paths.SETTINGS} lacks the setting {missing}; put it back") from None


def observe(known: Storage | None = None, in_build: bool = False) -> Machine:
    """No step changes the block devices, so a run that has read them passes them as `known`.

    During an image's build, the devices and the firmware are the host's, and are left unread.
    """
    try:
        return read_machine(known, in_build)
    except (Failure, OSError) as error:
        raise Unreadable(error) from None
    except (ValueError, LookupError, TypeError, RecursionError, struct.error) as error:
        raise Unreadable(f"a file or a program's answer is damaged: {error!r}") from None


def read_machine(known: Storage | None, in_build: bool) -> Machine:
    settings = read_settings()
    # Reading the ESP also mounts it, if it is mounted on demand.
    files = boot_files.digests(settings)
    devices = Storage([], {settings.esp: None}) if in_build else known or storage.read_devices()
    variables = None if in_build else firmware.read_variables()
    volume = storage.read_volume(devices)
    return Machine(
        settings=settings,
        storage=devices,
        records=records.read_records(),
        software=software.read_software(settings, files),
        cmdline=software.read_command_line(),
        running_kernel=os.uname().release,
        boot_files=files,
        esp=boot_files.read_esp(settings, variables) if settings.esp in devices.mounts else None,
        firmware=variables,
        volume=volume,
        tpm=tpm.read_tpm(devices) if volume and variables else None,
    )

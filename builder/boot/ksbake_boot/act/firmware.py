"""Writes the firmware's variables."""

from __future__ import annotations

import itertools
import os
import struct
import time
from pathlib import Path

from .. import efi, paths
from ..observe.firmware import read_variables
from ..system import Failure, exists, read_text, run
from . import files

# The attributes of a lasting variable that the system can read, and of one that takes signed updates.
PLAIN, SIGNED = 0x07, 0x27
PKCS7 = "4aafd29d-68df-49ee-8aa9-347d375665a7"


def file_of(name: str) -> Path:
    return paths.VARIABLES / f"{name}-{efi.VENDORS.get(name, efi.GLOBAL)}"


def write_variable(name: str, value: bytes, attributes: int = PLAIN) -> None:
    path = file_of(name)
    if exists(path):
        files.unprotect(path)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        # efivarfs takes the attributes and the value in one system call.
        os.write(descriptor, struct.pack("<I", attributes) + value)
    except OSError as error:
        raise Failure(
            f"the firmware refuses {len(value)} bytes for {name}: {error.strerror}"
        ) from None
    finally:
        os.close(descriptor)


def remove_variable(name: str) -> None:
    if exists(path := file_of(name)):
        files.unprotect(path)
        path.unlink()


def write_database(name: str, lists: bytes) -> None:
    """Replaces db or dbx, which the machine key may do as it is in KEK (UEFI 2.10, 8.2.6)."""
    # The firmware wants each update to be later than the last, whatever the clock says.
    seconds = max(int(time.time()), int(read_text(paths.LAST_TIMESTAMP) or 0) + 1)
    files.write(paths.LAST_TIMESTAMP, str(seconds))
    stamp = struct.pack("<H5B9x", *time.gmtime(seconds)[:6])
    signed = (
        name.encode("utf-16-le")
        + efi.guid(efi.DATABASE)
        + struct.pack("<I", SIGNED)
        + stamp
        + lists
    )
    options = "-sign -binary -noattr -md sha256 -outform DER"
    keys = ("-signer", paths.KEY / "cert.pem", "-inkey", paths.KEY / "key.pem")
    # The firmware wants the SignedData alone, without the 19 bytes of ContentInfo around it.
    signature = run("openssl", "smime", *options.split(), *keys, stdin=signed)[19:]
    header = struct.pack("<IHH", 24 + len(signature), 0x200, 0xEF1) + efi.guid(PKCS7)
    write_variable(name, stamp + header + signature + lists, SIGNED)


def ask_mok_manager() -> None:
    password = (paths.KEY / "password").read_bytes()
    run("mokutil", "--import", paths.KEY / "cert.der", stdin=password * 2)


def make_boot_entry(label: str, esp: efi.Partition) -> None:
    """Writes the variable itself, as an SELinux policy may deny efibootmgr access to it."""
    names = (f"Boot{number:04X}" for number in itertools.count())
    free = next(name for name in names if not exists(file_of(name)))
    write_variable(free, efi.boot_entry(label, esp, f"\\EFI\\{label}\\{paths.SHIM}"))


def boot_once(label: str) -> None:
    firmware = read_variables()
    if firmware is None or label not in firmware.boot_entries:
        raise Failure(f"the firmware has not kept the boot entry {label}")
    write_variable("BootNext", struct.pack("<H", firmware.boot_entries[label]))

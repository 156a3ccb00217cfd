"""Reads /boot and the ESP, where anyone may have put anything."""

from __future__ import annotations

import functools
import hashlib
import mmap
import re
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from .. import paths, pe
from ..machine import Entry, Esp, Firmware, Settings, version_key
from ..system import children, exists, is_file, read_text

# A boot itself changes these: systemd's random bytes, and the credentials that our initrd discards.
VOLATILE = ("loader/credentials", "loader/random-seed", "loader/boot-secret-mixin", "NvVars")
COUNTER = re.compile(r"\+[0-9-]+(?=\.efi$)")
RESCUE_ENTRY = "loader/entries/ksbake-rescue.conf"


@functools.cache
def hash_file(path: Path, *identity: int) -> str:
    """`identity` changes with the file, so that each version of it is read once."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def digests(settings: Settings) -> dict[Path, str]:
    skipped = {settings.esp / name for name in VOLATILE}

    def walk(folder: Path) -> Iterator[tuple[Path, str]]:
        for path in children(folder):
            if path in skipped or path.name == "grubenv":
                continue
            status = path.lstat()
            if stat.S_ISDIR(status.st_mode):
                yield from walk(path)
            elif not stat.S_ISREG(status.st_mode):
                yield path, f"special-{stat.filemode(status.st_mode)[0]}"
            elif path.parent == settings.ukis and path.suffix == ".efi":
                # Secure Boot checks a UKI, so its name and size are enough to show an exchange.
                yield path.with_name(COUNTER.sub("", path.name)), f"uki-{status.st_size}"
            elif settings.esp in path.parents:
                # FAT's times are too coarse to tell two versions of a file apart.
                yield path, hash_file.__wrapped__(path)
            else:
                yield path, hash_file(path, status.st_ino, status.st_ctime_ns)

    return dict(pair for folder in {paths.BOOT, settings.esp} for pair in walk(folder))


def read_uki(path: Path) -> tuple[bytes, bytes] | None:
    """Returns the digest and the .sbat section of a whole, signed program."""
    if not is_file(path) or path.stat().st_size == 0:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        digest = pe.digest(data) if pe.is_whole(data) else None
        return (digest, pe.section(data, b".sbat")) if digest else None


def state_of(counter: str | None) -> str:
    if counter is None:
        return "good"
    return "waiting" if counter == "+0" else "failed" if counter.startswith("+0-") else "trial"


def read_programs(folder: Path, names: Iterable[str]) -> dict[str, bytes]:
    found = {name: (folder / name).read_bytes() for name in names if is_file(folder / name)}
    return {name: data for name, data in found.items() if pe.is_whole(data)}


def read_esp(settings: Settings, firmware: Firmware | None) -> Esp:
    selected = firmware.variables.get("LoaderEntrySelected", b"") if firmware else b""
    running = COUNTER.sub("", selected.decode("utf-16-le").rstrip("\0")).lower()
    ours = re.compile(
        re.escape(settings.token) + r"-([\w.+~-]+?)(?:\.local-(\d{1,9})(\+[\d-]+)?)?\.efi", re.ASCII
    )
    entries, debris = [], []
    for path in children(settings.ukis):
        name = ours.fullmatch(path.name)
        if name and (uki := read_uki(path)):
            release, number, counter = name.groups()
            is_running = COUNTER.sub("", path.name).lower() == running
            size = path.stat().st_size
            entries.append(
                Entry(path, release, int(number or 0), state_of(counter), is_running, size, *uki)
            )
        elif name or path.name == ".ksbake-new":
            debris.append(path)
    entries.sort(key=lambda entry: (version_key(entry.release), entry.number), reverse=True)

    efi, rescue = settings.esp / "EFI", settings.esp / RESCUE_ENTRY
    names = (*paths.CHAIN, paths.REMOVABLE_SHIM)
    return Esp(
        entries=entries,
        debris=debris,
        programs={
            name: read_programs(efi / name, names) for name in (paths.OWN, paths.TRIAL, "BOOT")
        },
        is_trial_set_up=exists(efi / paths.TRIAL),
        has_fallback_program=exists(efi / f"BOOT/fb{paths.ARCH}.efi"),
        has_loader_settings=exists(settings.esp / "loader/loader.conf"),
        rescue_entry=read_text(rescue) if is_file(rescue) else None,
        free_bytes=shutil.disk_usage(settings.esp).free,
    )

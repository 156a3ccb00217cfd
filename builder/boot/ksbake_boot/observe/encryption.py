"""Reads what only `encrypt` needs to know."""

from __future__ import annotations

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from .. import paths
from ..system import exists, find_program, read_lines, run
from .tpm import PCR7

PROGRAMS = (
    "cryptsetup",
    "systemd-cryptenroll",
    "tpm2_create",
    "dracut",
    "ukify",
    "systemd-measure",
)


class Readiness(NamedTuple):
    has_tpm: bool
    missing_programs: list[str]
    can_choose_sealing_key: bool
    volumes_in_crypttab: int
    fstab: str
    # The source and the mount point of each line of fstab.
    sources: list[tuple[str, str]]
    is_key_from_earlier_boot: bool
    is_initial_setup_enabled: bool
    asks_for_account: bool
    # Whether cloud-init is installed, and has ended its first boot.
    is_cloud_init_idle: bool


def succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def read_readiness() -> Readiness:
    missing = [program for program in PROGRAMS if not find_program(program)]
    fstab = json.loads(
        run("findmnt", "--json", "--fstab", "--evaluate", "--output", "source,target")
    )
    crypttab = [line.strip() for line in read_lines(Path("/etc/crypttab"))]
    return Readiness(
        has_tpm=exists(PCR7),
        missing_programs=missing,
        can_choose_sealing_key=not missing
        and b"seal-key-handle" in run("systemd-cryptenroll", "--help"),
        volumes_in_crypttab=sum(line[:1] not in ("", "#") for line in crypttab),
        fstab=Path("/etc/fstab").read_text(errors="surrogateescape"),
        sources=[(line["source"] or "", line["target"]) for line in fstab["filesystems"]],
        is_key_from_earlier_boot=exists(paths.KEY)
        and paths.KEY.stat().st_mtime < paths.CHECKED.stat().st_mtime,
        is_initial_setup_enabled=succeeds("systemctl", "is-enabled", "initial-setup.service"),
        asks_for_account=exists(paths.STATE / "account")
        and succeeds("/usr/libexec/ksbake/account", "is-needed"),
        is_cloud_init_idle=exists(Path("/etc/cloud")) and not exists(paths.STATE / "cloud-init"),
    )

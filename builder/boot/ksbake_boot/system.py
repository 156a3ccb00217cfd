"""Reads files and runs programs. Only a file that is absent gives None; any other failure raises."""

from __future__ import annotations

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path


class Failure(Exception):
    """An error with a message for the admin."""


class Unreadable(Exception):
    """The machine could not be read, so nothing more may be changed."""


def say(text: str) -> None:
    print(f"ksbake-boot: {text}", file=sys.stderr, flush=True)


def run(*command: str | Path, stdin: bytes = b"") -> bytes:
    """Returns what a program prints. Its messages are shown only if it fails."""
    ended = subprocess.run(command, input=stdin, capture_output=True)
    if ended.returncode != 0:
        said = (ended.stderr or ended.stdout).decode(errors="replace").strip()
        raise Failure(f"{command[0]} failed with status {ended.returncode}: {said}")
    return ended.stdout


def find_program(name: str) -> str | None:
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/lib/systemd")


def status_of(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def exists(path: Path) -> bool:
    return status_of(path) is not None


def is_file(path: Path) -> bool:
    status = status_of(path)
    return status is not None and stat.S_ISREG(status.st_mode)


def read(path: Path) -> bytes | None:
    return path.read_bytes() if exists(path) else None


def read_text(path: Path) -> str | None:
    data = read(path)
    return None if data is None else os.fsdecode(data)


def read_lines(path: Path) -> list[str]:
    return (read_text(path) or "").splitlines()


def children(folder: Path) -> list[Path]:
    return sorted(folder.iterdir()) if exists(folder) else []

"""Changes files, so that each change is whole or absent after a power cut."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import signal
import stat
import struct
from pathlib import Path

# These are from linux/fs.h. The flags are FS_IMMUTABLE_FL and FS_APPEND_FL.
GET_FLAGS, SET_FLAGS, PROTECTING_FLAGS = 0x80086601, 0x40086602, 0x30
FREEZE, THAW = 0xC0045877, 0xC0045878


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def empty_journal(mount_point: Path) -> None:
    """GRUB does not read a journal, so after a power cut it would miss changes that are only there."""
    descriptor = os.open(mount_point, os.O_RDONLY)
    # No signal may leave the file system frozen.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        fcntl.ioctl(descriptor, FREEZE)
        fcntl.ioctl(descriptor, THAW)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        os.close(descriptor)


def unprotect(path: Path) -> None:
    """Clears the flags that keep even root from changing a file or a folder."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        (flags,) = struct.unpack("i", fcntl.ioctl(descriptor, GET_FLAGS, bytes(4)))
        if flags & PROTECTING_FLAGS:
            fcntl.ioctl(descriptor, SET_FLAGS, struct.pack("i", flags & ~PROTECTING_FLAGS))
    except OSError as error:
        if error.errno not in (errno.ENOTTY, errno.EOPNOTSUPP):
            raise
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """Removes a file or a folder, even an immutable one. It follows no link."""
    if not os.path.lexists(path):
        return
    mode = path.lstat().st_mode
    unprotect(path.parent.resolve())
    if stat.S_ISDIR(mode):
        for child in list(path.iterdir()):
            remove(child)
        unprotect(path)
        path.rmdir()
    else:
        if stat.S_ISREG(mode):
            unprotect(path)
        path.unlink()
    sync(path.parent)


def rename(old: Path, new: Path) -> None:
    old.replace(new)
    # FAT keeps a file's size and place in its name's entry, which only a sync of the file writes.
    sync(new)
    sync(new.parent)


def write(path: Path, data: bytes | str = b"", mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(".ksbake-new")
    # A file of that name in /boot could be a link into the root file system.
    remove(new)
    try:
        with open(os.open(new, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(os.fsencode(data))
            file.flush()
            os.fsync(file.fileno())
        rename(new, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            new.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def write_lines(path: Path, lines: list[str]) -> None:
    write(path, "".join(f"{line}\n" for line in lines))


def copy(source: Path, target: Path, mode: int = 0o600) -> None:
    write(target, source.read_bytes(), mode)


def copy_times(source: Path, target: Path) -> None:
    status = source.stat()
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def empty_folder(path: Path) -> Path:
    remove(path)
    path.mkdir(mode=0o700, parents=True)
    return path

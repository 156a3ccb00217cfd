"""Reads the block devices, and what is mounted from them."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from .. import efi, paths
from ..machine import Device, Storage, Volume
from ..system import Failure, children, read, run, status_of

# The tags that root= takes, and udev's name for each.
TAGS = {
    "UUID": "ID_FS_UUID_ENC",
    "LABEL": "ID_FS_LABEL_ENC",
    "PARTUUID": "ID_PART_ENTRY_UUID",
    "PARTLABEL": "ID_PART_ENTRY_NAME",
}


def logical_name(mapped_name: str) -> str:
    """Turns vg-my--root, as the device mapper has it, into vg/my-root."""
    return "/".join(
        part.replace("--", "-") for part in re.findall(r"(?:[^-]|--)+", mapped_name)[:2]
    )


def read_udev() -> dict[str, dict[str, str]]:
    """Returns the properties of each block device, by its number.

    lsblk prints empty properties if SELinux denies it access to udev's database.
    """
    records = os.fsdecode(run("udevadm", "info", "--export-db")).split("\n\n")
    devices = (dict(re.findall(r"(?m)^E: (\w+)=(.*)", record)) for record in records)
    return {f"{d['MAJOR']}:{d['MINOR']}": d for d in devices if d.get("SUBSYSTEM") == "block"}


def partition_of(known: dict[str, str], block_size: int) -> efi.Partition | None:
    if TAGS["PARTUUID"] not in known:
        return None
    number, start, size = (
        int(known[f"ID_PART_ENTRY_{key}"]) for key in ("NUMBER", "OFFSET", "SIZE")
    )
    return efi.Partition(
        number, start * 512 // block_size, size * 512 // block_size, known[TAGS["PARTUUID"]]
    )


def read_devices() -> Storage:
    columns, udev = "name,path,maj:min,type,log-sec", read_udev()
    rows: dict[str, dict[str, Any]] = {}
    parents: dict[str, list[str]] = {}

    # lsblk repeats a device below each of its parents.
    def visit(row: dict[str, Any], parent: list[str]) -> None:
        rows[row["path"]] = row
        parents.setdefault(row["path"], []).extend(parent)
        for child in row.get("children", []):
            visit(child, [row["path"]])

    def device(path: str) -> Device:
        row = rows[path]
        name = logical_name(row["name"]) if row["type"] == "lvm" else row["name"]
        known = udev.get(row["maj:min"], {})
        aliases = {path, f"/dev/{name}", *known.get("DEVLINKS", "").split()}
        aliases |= {f"{tag}={known[key]}" for tag, key in TAGS.items() if key in known}
        below = tuple(map(device, dict.fromkeys(parents[path])))
        content, uuid = known.get("ID_FS_TYPE", ""), known.get(TAGS["UUID"], "")
        partition = partition_of(known, int(row["log-sec"]))
        return Device(
            name,
            path,
            row["maj:min"],
            row["type"],
            content,
            uuid,
            frozenset(aliases),
            below,
            partition,
        )

    for row in json.loads(run("lsblk", "--json", "--output", columns))["blockdevices"]:
        visit(row, [])
    devices = list(map(device, rows))

    listing = run("findmnt", "--json", "--list", "--nofsroot", "--output", "target,source,maj:min")
    mounts = {}
    for mount in json.loads(listing)["filesystems"]:
        # The source keeps its old name when a volume is renamed, and btrfs has numbers of its own.
        found = [device for device in devices if device.number == mount["maj:min"]]
        found += [device for device in devices if mount["source"] in device.aliases]
        mounts[Path(mount["target"])] = found[0] if found else None
    root = mounts.get(Path("/"))
    if root and not all(d.uuid for d in root.stack() if d == root or d.content == "crypto_LUKS"):
        raise Failure("udev knows no UUID for the root file system; run 'udevadm trigger --settle'")
    return Storage(devices, mounts)


def read_volume(storage: Storage) -> Volume | None:
    token = read(paths.ROOT_TOKEN)
    if token is None or storage.volume is None:
        return None
    table = os.fsdecode(run("dmsetup", "table", storage.volume.name)).split()
    if table[2:3] != ["crypt"]:
        raise Failure(f"dmsetup shows no cipher for {storage.volume.name}")
    described = status_of(paths.VOLUME_SETTINGS)
    changes = (file.stat().st_mtime_ns for file in children(paths.LVM_ARCHIVE))
    has_changed = described is not None and max(changes, default=0) > described.st_mtime_ns
    return Volume(hashlib.sha256(token).hexdigest(), table[3], has_changed)

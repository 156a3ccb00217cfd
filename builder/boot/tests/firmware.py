"""Imitates the firmware's variables, and has `ksbake audit` say what they and the ESP boot."""

import functools
import hashlib
import json
import shutil
import struct
from pathlib import Path
from subprocess import run
from uuid import UUID

from programs import (
    KEYS,
    MICROSOFT,
    SHA256,
    SHIM,
    X509,
    certificate,
    digest,
    manager,
    output,
    signature_list,
)

GLOBAL, DATABASE = "8be4df61-93ca-11d2-aa0d-00e098032b8c", "d719b2cb-3d3a-4596-a3bc-dad00e67656f"
VENDORS = {
    "db": DATABASE,
    "Mok": SHIM,
    "Sbat": SHIM,
    "Loader": "4a67b082-0a4c-41cf-b6c7-440b29bb8c4f",
    **dict.fromkeys(
        ["KeyRequest", "MokRequest", "MokDeletion", "MachineKey"],
        "5f1a8c0e-7b3d-4e62-9a47-c2d90b6e3f18",
    ),
}
EFIVARS, ESP = Path("/sys/firmware/efi/efivars"), Path("/boot/efi")
REQUESTS = ("MokNew", "MokAuth", "MokDel", "MokDelAuth", "MokSB")
PARTITION = UUID(int=2)
# This is PcdMaxAuthVariableSize of OVMF's build of 4 MB.
LARGEST_VARIABLE = 0x8400


def file_of(name):
    prefixes = [prefix for prefix in VENDORS if name.startswith(prefix)]
    return EFIVARS / f"{name}-{VENDORS[prefixes[-1]] if prefixes else GLOBAL}"


@functools.cache
def empty_disk():
    disk = KEYS / "empty.raw"
    disk.write_bytes(bytes(3 << 20))
    output(
        "/stand-in/sgdisk",
        "--new=1:1M:+1536K",
        "--typecode=1:ef00",
        f"--partition-guid=1:{PARTITION}",
        disk,
    )
    output("mformat", "-i", f"{disk}@@1M", "-T", "3072", "::")
    return disk


class Firmware:
    def __init__(self, strict, shim):
        EFIVARS.mkdir(parents=True)
        build = signature_list(X509, certificate("build"))
        # Linux cannot see these.
        self.hidden = {"MokList": build}
        self.timestamps, self.audited = {}, (None, None)
        self["SecureBoot"] = b"\1"
        # Debian testing's template has this many.
        revoked = (hashlib.sha256(b"%d" % n).digest() for n in range(443))
        self["dbx"] = signature_list(SHA256, *revoked, owner=MICROSOFT)
        self["PK"] = self["KEK"] = self["db"] = signature_list(
            X509, certificate("microsoft"), owner=MICROSOFT
        )
        if strict:
            self["PK"] = self["KEK"] = build
            self["db"] = signature_list(SHA256, digest(shim))
            self.hidden["MokListX"] = signature_list(X509, certificate("vendor")) + signature_list(
                SHA256, digest(manager())
            )

    def __getitem__(self, name):
        return file_of(name).read_bytes()[4:] if file_of(name).exists() else b""

    def __setitem__(self, name, value):
        if value:
            file_of(name).write_bytes(
                struct.pack("<I", 0x27 if name in ("PK", "KEK", "db", "dbx") else 7) + value
            )
        else:
            file_of(name).unlink(missing_ok=True)

    def write(self, path, data):
        """Takes a write to efivarfs. Returns whether the firmware accepts it."""
        name, (attributes,), value = (
            path.name.partition("-")[0],
            struct.unpack_from("<I", data),
            data[4:],
        )
        if name in ("db", "dbx"):
            stamp, (length,) = (
                struct.unpack_from("<H5B", value),
                struct.unpack_from("<I", value, 16),
            )
            signature, value = value[40 : 16 + length], value[16 + length :]
            own = Path("/var/lib/ksbake/key/cert.der").read_bytes()
            is_signed = attributes == 0x27 and own in signature and own in self["KEK"]
            if (
                not is_signed
                or stamp <= self.timestamps.get(name, ())
                or len(value) > LARGEST_VARIABLE
            ):
                return False
            self.timestamps[name] = stamp
        self[name] = value
        return True

    def store(self):
        variables = [
            {"name": name, "guid": guid, "attr": data[0], "data": data[4:].hex()}
            for (name, _, guid), data in (
                (file.name.partition("-"), file.read_bytes()) for file in sorted(EFIVARS.iterdir())
            )
            if data and name not in ("SecureBoot", "BootCurrent", "LoaderEntrySelected")
        ]
        variables += [
            {"name": name, "guid": SHIM, "attr": 3, "data": data.hex()}
            for name, data in self.hidden.items()
        ]
        return json.dumps({"version": 2, "variables": variables})

    def approve(self):
        self.enroll("--approve")

    def enroll(self, *options):
        """Runs the host's real command."""
        self.audit()
        (KEYS / "vars.json").write_text(self.store())
        output(
            "/stand-in/ksbake",
            "enroll",
            *options,
            "--vars",
            KEYS / "vars.json",
            "--image",
            KEYS / "disk.raw",
        )
        for name in ("KeyRequest", "MokRequest", "MokDeletion", "MokNew", "MokAuth", "MokDel"):
            self[name] = b""
        for variable in json.loads((KEYS / "vars.json").read_text())["variables"]:
            (self.hidden if variable["attr"] == 3 else self)[variable["name"]] = bytes.fromhex(
                variable["data"]
            )

    def audit(self):
        files = {path: path.read_bytes() for path in ESP.rglob("*") if path.is_file()}
        inputs = (files, self.store())
        if inputs != self.audited[0]:
            disk = shutil.copy(empty_disk(), KEYS / "disk.raw")
            if top := list(ESP.iterdir()):
                output("mcopy", "-s", "-i", f"{disk}@@1M", *top, "::")
            (KEYS / "vars.json").write_text(inputs[1])
            ended = run(
                ["/stand-in/ksbake", "audit", disk, "--json", "--vars", KEYS / "vars.json"],
                capture_output=True,
            )
            assert ended.stdout, ended.stderr
            self.audited = (inputs, json.loads(ended.stdout))
        return self.audited[1]

    def default_path(self):
        """Returns the links that the next boot passes, by their roles. It must boot."""
        report = self.audit()
        assert report["prediction"]["outcome"] == "boots", report["prediction"]
        links, link = {}, report["chain"]
        while link:
            links[link["role"]] = link
            for other in link["next"]:
                if other["description"] == "MokManager":
                    links["manager"] = other
            link = next((other for other in link["next"] if other["default"]), None)
        return links

    def measure(self, links):
        """Returns the event log and PCR 7 of a boot through `links`."""
        events = []
        for name in ("SecureBoot", "PK", "KEK", "db", "dbx"):
            vendor = UUID(file_of(name).name.partition("-")[2]).bytes_le
            header = vendor + struct.pack("<QQ", len(name), len(self[name]))
            events.append((7, 0x80000001, header + name.encode("utf-16-le") + self[name]))
        events += [(7, 4, bytes(4)), (7, 0x800000E0, str(self.audit()["sbat_level"]).encode())]
        for link in filter(None, map(links.get, ("shim", "manager", "loader", "uki"))):
            authority = (7, 0x800000E0, json.dumps(link["admitted_by"]).encode())
            events += [authority] * (authority not in events)
            events.append((4, 0x80000003, link["path"].replace("/", "\\").encode("utf-16-le")))
        spec = struct.pack("<16s8xI4HB", b"Spec ID Event03", 2, 4, 20, 0xB, 32, 0)
        log, pcr7 = struct.pack("<II20xI", 0, 3, len(spec)) + spec, bytes(32)
        for pcr, kind, data in events:
            measured = hashlib.sha256(data).digest()
            log += struct.pack("<IIIH20xH32sI", pcr, kind, 2, 4, 0xB, measured, len(data)) + data
            pcr7 = hashlib.sha256(pcr7 + measured).digest() if pcr == 7 else pcr7
        return log, pcr7.hex()

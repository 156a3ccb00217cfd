"""Imitates the block devices, the LUKS header and the TPM, through the programs that show them."""

import base64
import itertools
import json
import re
import zlib

from firmware import PARTITION

LUKS = "0f3c9a52-7d1e-4b86-a2c4-5e6f70819abc"
RECOVERY_KEY = "hlcbtkfu-dgnijrve"


def options_of(words):
    return dict(word.partition("=")[::2] for word in words if word.startswith("--"))


class Storage:
    """The group `vg` lies on vda4, perhaps inside LUKS. Its volumes may reach onto vdb too."""

    def __init__(self, encrypted):
        self.encrypted, self.group = encrypted, "vg"
        self.volumes = {"root": {"first"}, "swap": {"first"}, "srv-data": {"first"}}
        # These volumes hold a LUKS volume of their own.
        self.nested = set()
        self.tokens, self.handles, self.serial = [], {}, itertools.count(1)

    def devices(self):
        def row(name, kind, content, uuid, children=()):
            path = f"/dev/{'' if kind in ('disk', 'part') else 'mapper/'}{name}"
            number = {"root": "254:1", "ESP": "253:2"}.get(uuid, f"9:{zlib.crc32(name.encode())}")
            listed = {"name": name, "path": path, "maj:min": number, "type": kind, "log-sec": 512}
            return {**listed, "fstype": content, "uuid": uuid, "children": list(children)}

        def volumes(on):
            for name in (name for name, places in self.volumes.items() if on in places):
                mapped = f"{self.group}-{name.replace('-', '--')}"
                if name in self.nested:
                    yield row(
                        mapped, "lvm", "crypto_LUKS", name, [row("inner", "crypt", "xfs", "inner")]
                    )
                else:
                    yield row(mapped, "lvm", "swap" if name == "swap" else "xfs", name)

        system = row("vda4", "part", "LVM2_member", "pv", list(volumes("first")))
        if self.encrypted:
            opened = row(f"luks-{LUKS}", "crypt", "LVM2_member", "pv", system["children"])
            system = row("vda4", "part", "crypto_LUKS", LUKS, [opened])
        partitions = [
            row("vda2", "part", "vfat", "ESP"),
            row("vda3", "part", "xfs", "boot"),
            system,
        ]
        second = row("vdb", "disk", "LVM2_member", "pv2", list(volumes("second")))
        return [row("vda", "disk", None, None, partitions), second]

    def lsblk(self, *_):
        """As under Debian's SELinux policy, it knows nothing of the devices' contents."""
        return re.sub(
            r'"(fstype|uuid)": "[^"]*"', r'"\1": null', json.dumps({"blockdevices": self.devices()})
        )

    def udevadm(self, *_):
        def records(row):
            name, uuid = row["name"], row["uuid"]
            major, minor = row["maj:min"].split(":")
            yield f"P: /devices/virtual/block/{name}\nN: {name}\nE: SUBSYSTEM=block\nE: MAJOR={major}\nE: MINOR={minor}\n"
            if uuid:
                yield f"E: ID_FS_UUID_ENC={uuid}\nE: ID_FS_TYPE={row['fstype']}\nE: DEVLINKS=/dev/disk/by-uuid/{uuid}\n"
            if uuid == "ESP":
                entry = {"NUMBER": 1, "OFFSET": 2048, "SIZE": 3072, "UUID": PARTITION}
                yield from (f"E: ID_PART_ENTRY_{key}={value}\n" for key, value in entry.items())
            yield "\n"
            for child in row["children"]:
                yield from records(child)

        others = "P: /devices/virtual/mem/null\nE: SUBSYSTEM=mem\nE: MAJOR=254\nE: MINOR=1\n\n"
        return "".join(text for disk in self.devices() for text in records(disk)) + others

    def findmnt(self, *_):
        # The kernel goes on showing the name under which a device was mounted.
        mounts = [
            ("/", "/dev/mapper/vg-root", "254:1"),
            ("/run", "tmpfs", "0:25"),
            ("/boot/efi", "/dev/vda2", "253:2"),
        ]
        return json.dumps(
            {"filesystems": [dict(zip(("target", "source", "maj:min"), mount)) for mount in mounts]}
        )

    def dmsetup(self, *_):
        return "0 99 crypt aes-xts-plain64 :64:logon:cryptsetup:key-d0 0 253:4 32768\n"

    def cryptsetup(self, *_):
        return json.dumps(
            {"tokens": {str(number): token for number, token in enumerate(self.tokens)}}
        )

    def systemd_cryptenroll(self, *words):
        option = options_of(words)
        if "--wipe-slot" in option:
            self.tokens = [
                t for t in self.tokens if t["keyslots"][0] not in option["--wipe-slot"].split(",")
            ]
        elif "--tpm2-pcrs" in option and all(
            t["policy"] != option["--tpm2-pcrs"] for t in self.tokens
        ):
            handle = int(option["--tpm2-seal-key-handle"], 16)
            token = {
                "type": "systemd-tpm2",
                "keyslots": [str(next(self.serial))],
                "policy": option["--tpm2-pcrs"],
            }
            token["tpm2-pcrs"] = [int(token["policy"].partition(":")[0])]
            token["tpm2_srk"] = base64.b64encode(handle.to_bytes(4, "big") + bytes(36)).decode()
            self.tokens.append({**token, "key": self.handles[handle]})
        elif "--recovery-key" in option:
            return RECOVERY_KEY
        return "--tpm2-seal-key-handle" if "--help" in option else "SLOT TYPE\n   0 password\n"

    def tpm2_getcap(self, *_):
        return "".join(f"- 0x{handle:X}\n" for handle in [0x81000001, *self.handles])

    def tpm2_evictcontrol(self, *words):
        context = options_of(words)["--object-context"]
        if context.startswith("0x"):
            del self.handles[int(context, 16)]
        else:
            # The specification promises room for seven.
            assert len(self.handles) < 6
            self.handles[int(words[-1], 16)] = next(self.serial)

    def unlocks(self, pcr7, tokens=None):
        """libcryptsetup goes on to the next token after a wrong PCR, and not after a missing key."""
        for token in self.tokens if tokens is None else tokens:
            if token["key"] not in self.handles.values():
                return False
            if token["tpm2-pcrs"] != [7] or token["policy"].endswith(pcr7):
                return True
        return False

"""Makes small EFI programs, keys and signature lists, independently of ksbake-boot."""

import functools
import struct
import tempfile
from pathlib import Path
from subprocess import run
from uuid import UUID

X509, SHA256 = "a5c059a1-94e4-4aa7-87b5-ab155c2bf072", "c1c41626-504c-4092-aca9-41f936934328"
SHIM = "605dab50-e046-4300-abb6-3dd810dd8b23"
MICROSOFT = "77fa9abd-0359-4d32-bd60-28f4e78f784b"
INITRD_MEDIA = UUID("5568e427-68fc-4f3d-ac74-ca555231cc68").bytes_le
KEYS = Path(tempfile.mkdtemp())


def output(*command, **options):
    return run(command, check=True, capture_output=True, **options).stdout


def pe(sections):
    """Long names go into the string table, which ends the file."""
    file, names, address = bytearray(0x400), b"", 0x1000
    struct.pack_into(
        "<2s58xI4sHH12xHHH", file, 0, b"MZ", 64, b"PE", 0x8664, len(sections), 240, 0x22, 0x20B
    )
    for index, (name, data) in enumerate(sections.items()):
        name = name.encode()
        if len(name) > 8:
            name, names = b"/%d" % (4 + len(names)), names + name + b"\0"
        stored = data + bytes(-len(data) % 512)
        fields = (name, len(data), address, len(stored), len(file), 0x40000040)
        struct.pack_into("<8sIIII12xI", file, 328 + 40 * index, *fields)
        file += stored
        address += len(stored) + -len(stored) % 4096
    struct.pack_into("<II16xII4xHH36xI", file, 120, 4096, 512, address, 0x400, 10, 0x100, 16)
    struct.pack_into("<I", file, 76, len(file))
    return bytes(file + struct.pack("<I", 4 + len(names)) + names + bytes(-(4 + len(names)) % 8))


def section(program, name):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_bytes(program)
        output("/stand-in/ksbake", "uki", "extract", "in", name, "-o", "out", cwd=folder)
        return Path(folder, "out").read_bytes()


def sbat(component, generation):
    return f"sbat,1,a,b,c,d\n{component},{generation},a,b,1.0,d\n".encode()


@functools.cache
def certificate(name):
    options = "req -x509 -newkey rsa:2048 -nodes -addext extendedKeyUsage=codeSigning"
    output(
        "openssl",
        *options.split(),
        "-subj",
        f"/CN={name}",
        "-keyout",
        f"{name}.key",
        "-out",
        f"{name}.pem",
        cwd=KEYS,
    )
    return output("openssl", "x509", "-in", KEYS / f"{name}.pem", "-outform", "DER")


@functools.cache
def signed(program, name):
    certificate(name)
    (KEYS / "plain").write_bytes(program)
    output(
        "sbsign",
        "--key",
        f"{name}.key",
        "--cert",
        f"{name}.pem",
        "--output",
        "signed",
        "plain",
        cwd=KEYS,
    )
    return (KEYS / "signed").read_bytes()


@functools.cache
def digest(program):
    (KEYS / "hashed").write_bytes(program)
    words = output("pesign", "--hash", "--in", KEYS / "hashed").decode().split()
    return bytes.fromhex(next(word for word in words if len(word) == 64))


def shim(generation, least_generation=1):
    vendor = certificate("vendor")
    level = f"sbat,1,202{least_generation}030218\nshim,{least_generation}\n\0".encode()
    sections = {
        ".vendor_cert": struct.pack("<4I", len(vendor), 0, 16, 16) + vendor,
        ".sbatlevel": struct.pack("<3I", 0, 8, 8) + level,
        ".sbat": sbat("shim", generation),
        ".text": b"UEFI SHIM\n$Version: 16.1 $\n",
    }
    return signed(pe(sections), "microsoft")


def manager():
    return signed(pe({".text": b"MokManager", ".sbat": sbat("shim", 9)}), "vendor")


def systemd(program, version):
    magic = f"#### LoaderInfo: systemd-{program} {version} ####".encode()
    return {
        ".text": b"code %d" % version,
        ".rodata": INITRD_MEDIA,
        ".sdmagic": magic,
        ".sbat": sbat(f"systemd-{program}", 1),
    }


def kernel(release):
    return pe({".text": release.encode()})


def uki(parts):
    return pe({**systemd("stub", 257), **parts})


def signature_list(kind, *items, owner=SHIM):
    body = b"".join(UUID(owner).bytes_le + item for item in items)
    return UUID(kind).bytes_le + struct.pack("<III", 28 + len(body), 0, 16 + len(items[0])) + body

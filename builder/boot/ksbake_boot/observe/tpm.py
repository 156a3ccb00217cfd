"""Reads the TPM, the firmware's event log, and the volume's key slots."""

from __future__ import annotations

import base64
import hashlib
import json
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from .. import efi, paths
from ..machine import Slot, Storage, Tpm
from ..system import children, read, read_lines, read_text, run

PCR7 = Path("/sys/class/tpm/tpm0/pcr-sha256/7")
EVENT_LOG = Path("/sys/kernel/security/tpm0/binary_bios_measurements")
TCTI = "--tcti=device:/dev/tpmrm0"
# The persistent handles that we use. They lie in the owner's range, and 4b is the letter K.
HANDLES = range(0x814B0000, 0x814C0000)
# These are TPM_ALG_SHA256, and EV_EFI_VARIABLE_DRIVER_CONFIG.
SHA256, VARIABLE_EVENT = 0xB, 0x80000001


def replay(digests: Iterable[bytes], value: bytes = bytes(32)) -> str:
    for digest in digests:
        value = hashlib.sha256(value + digest).digest()
    return value.hex()


def separated(pcr7: str) -> str:
    """Returns the value after systemd-pcrosseparator, which initrds from before the package may run."""
    return replay([hashlib.sha256(b"os-separator").digest()], bytes.fromhex(pcr7))


def parse_log(log: bytes) -> Iterator[tuple[int, int, bytes, bytes]]:
    """Yields each event's PCR, type, SHA-256 digest and data (TCG PC Client Firmware Profile, 10)."""
    # The first event gives the size of each kind of digest.
    first_size, kinds = struct.unpack_from("<I24xI", log, 28)
    sizes = dict(struct.iter_unpack("<HH", log[60 : 60 + 4 * kinds]))
    offset = 32 + first_size
    while offset < len(log):
        pcr, kind, count = struct.unpack_from("<III", log, offset)
        offset += 12
        digests = {}
        for _ in range(count):
            (algorithm,) = struct.unpack_from("<H", log, offset)
            digests[algorithm] = log[offset + 2 : offset + 2 + sizes[algorithm]]
            offset += 2 + sizes[algorithm]
        (size,) = struct.unpack_from("<I", log, offset)
        offset += 4 + size
        yield pcr, kind, digests.get(SHA256, b""), log[offset - size : offset]


def measured_variable(kind: int, data: bytes) -> str | None:
    if kind != VARIABLE_EVENT:
        return None
    name = data[32 : 32 + 2 * struct.unpack_from("<Q", data, 16)[0]].decode("utf-16-le")
    return name if name in efi.KEY_VARIABLES else None


def read_slots(device: str) -> list[Slot]:
    header = json.loads(run("cryptsetup", "luksDump", "--dump-json-metadata", device))
    slots = []
    for token in header["tokens"].values():
        if token["type"] == "systemd-tpm2":
            # The token names the sealing key in the form of Esys_TR_Serialize, handle first.
            handle = int.from_bytes(base64.b64decode(token.get("tpm2_srk", ""))[:4], "big")
            own = handle if handle in HANDLES else None
            slots += [Slot(number, token.get("tpm2-pcrs", []), own) for number in token["keyslots"]]
    return slots


def read_tpm(storage: Storage) -> Tpm | None:
    pcr7 = (read_text(PCR7) or "").strip().lower()
    if not pcr7 or storage.volume is None:
        return None
    device, log = storage.volume.parents[0].path, read(EVENT_LOG)
    logged = list(parse_log(log)) if log else []
    events = [
        (measured_variable(kind, data), digest) for pcr, kind, digest, data in logged if pcr == 7
    ]
    handles = re.findall(rb"0x[0-9A-Fa-f]{8}", run("tpm2_getcap", TCTI, "handles-persistent"))
    manager = paths.MANAGER.encode("utf-16-le")
    from_firmware = replay(digest for _, digest in events)
    return Tpm(
        device=device,
        pcr7=pcr7,
        events=events if pcr7 in (from_firmware, separated(from_firmware)) else None,
        is_separated=pcr7 == separated(from_firmware),
        has_manager_run=any(pcr == 4 and manager in data.lower() for pcr, _, _, data in logged),
        slots=read_slots(device),
        handles={int(handle, 16) for handle in handles if int(handle, 16) in HANDLES},
        recorded={
            int(f.name, 16): f.read_text() for f in children(paths.SEALS) if f.name[0] != "."
        },
        old_seal=next((line.lower() for line in read_lines(paths.OLD_SEAL)), None),
    )

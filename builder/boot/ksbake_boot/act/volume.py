"""Changes the encrypted volume's keys, and seals them with the TPM."""

from __future__ import annotations

import contextlib
import getpass
import os
import secrets
import subprocess
import sys
from pathlib import Path

from .. import paths
from ..machine import ANY_VALUE, Device
from ..observe.tpm import HANDLES, TCTI, read_slots
from ..system import Failure, exists, run, say
from . import files, keys

# Key slots of random keys need no slow key derivation.
QUICK_PBKDF = ("--pbkdf=pbkdf2", "--pbkdf-force-iterations=1000")
PASSPHRASE = paths.SECRETS / "passphrase"
# These are the attributes of systemd's storage key. Without noda, power cuts would lock the TPM.
STORAGE_KEY = "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|restricted|decrypt|noda"


def seal(device: str, value: str) -> None:
    """Adds a key slot that the TPM opens in our initrd, if PCR 7 has `value`.

    It is sealed under a random key that exists only in the TPM. Once `evict` has deleted that key,
    no copy of the LUKS header can open the slot.
    """
    handle = f"{secrets.choice(HANDLES):#x}"
    folder = files.empty_folder(paths.SECRETS)
    kind = ("--key-algorithm=ecc256:null:aes128cfb", f"--attributes={STORAGE_KEY}")
    run("tpm2_createprimary", TCTI, "--hierarchy=o", *kind, f"--key-context={folder}/primary")
    run(
        "tpm2_create",
        TCTI,
        f"--parent-context={folder}/primary",
        *kind,
        f"--key-context={folder}/key",
    )
    run("tpm2_evictcontrol", TCTI, "--hierarchy=o", f"--object-context={folder}/key", handle)
    files.write(paths.SEALS / handle, value)
    # Unless it is given a PCR's value, systemd-cryptenroll tries the slot, which only the initrd can
    # open. PCR 16 is for debugging, and is zero at each boot.
    pcr = f"16:sha256={'0' * 64}" if value == ANY_VALUE else f"7:sha256={value}"
    run(
        "systemd-cryptenroll",
        f"--unlock-key-file={paths.VOLUME_KEY}",
        "--tpm2-device=auto",
        f"--tpm2-seal-key-handle={handle}",
        f"--tpm2-pcrs={pcr}",
        f"--tpm2-public-key={paths.PCR_PUBLIC_KEY}",
        "--tpm2-public-key-pcrs=11",
        device,
    )
    if all(slot.handle != int(handle, 16) for slot in read_slots(device)):
        raise Failure(f"systemd-cryptenroll has added no key slot to {device}")


def wipe(device: str, numbers: list[str]) -> None:
    run("systemd-cryptenroll", f"--wipe-slot={','.join(numbers)}", device)


def evict(handle: int) -> None:
    run("tpm2_evictcontrol", TCTI, "--hierarchy=o", f"--object-context={handle:#x}")


def ask_for_passphrase(device: str, name: str) -> None:
    prompt = f"The volume's {name}: "
    typed = (
        getpass.getpass(prompt) if sys.stdin.isatty() else os.fsdecode(sys.stdin.buffer.readline())
    )
    files.empty_folder(paths.SECRETS)
    PASSPHRASE.write_bytes(os.fsencode(typed.removesuffix("\n")))
    try:
        run(
            "cryptsetup",
            "open",
            "--test-passphrase",
            "--disable-external-tokens",
            "--key-file",
            PASSPHRASE,
            device,
        )
    except Failure as failure:
        raise Failure(f"that {name} does not open {device}. {failure}") from None


def replace_passphrases(device: str) -> None:
    """Replaces every passphrase with a new recovery key, which goes to standard output."""
    old = [line.split()[0] for line in run("systemd-cryptenroll", device).decode().splitlines()[1:]]
    recovery = run(
        "systemd-cryptenroll", f"--unlock-key-file={PASSPHRASE}", "--recovery-key", device
    ).strip()
    say("this recovery key replaces the passphrase, and is not shown again")
    print(recovery.decode(), flush=True)
    if sys.stdin.isatty():
        getpass.getpass("Press Enter once you have saved it. ")
    PASSPHRASE.write_bytes(recovery)
    wipe(device, old)


def reencrypt(volume: Device) -> None:
    device, unlock = volume.parents[0].path, f"--key-file={PASSPHRASE}"
    say(f"re-encrypting {device}")
    command = ["cryptsetup", "reencrypt", "--progress-frequency=20", unlock, *QUICK_PBKDF]
    command += ["--active-name", volume.name, device]
    if subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode != 0:
        raise Failure("the re-encryption has failed; run this command again to resume it")
    run("cryptsetup", "refresh", "--allow-discards", "--persistent", unlock, volume.name)
    keys.make_key()
    new = paths.SECRETS / "new"
    new.write_bytes(os.urandom(32))
    run("cryptsetup", "luksAddKey", "--batch-mode", unlock, *QUICK_PBKDF, device, new)
    files.copy(new, paths.VOLUME_KEY)


def make_root_token() -> None:
    if not exists(paths.ROOT_TOKEN):
        files.write(paths.ROOT_TOKEN, os.urandom(32), 0o600)


def restrict_boot_mount(options: str, fstab: str) -> None:
    run("mount", "-o", f"remount,{options}", paths.BOOT)
    files.write(Path("/etc/fstab"), fstab)


def trim() -> None:
    """Returns unused blocks to the host. A disk that takes no discards is tried at each boot."""
    with contextlib.suppress(Failure):
        run("fstrim", "/")
        run("fstrim", "--all")
        files.remove(paths.UNTRIMMED)

"""A stand-in machine, on which the real ksbake-boot runs.

openssl, sbsign and sh are the real ones. The power can fail before any change of a file, and before
any program.
"""

import base64
import contextlib
import errno
import hashlib
import io
import os
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import programs
from firmware import EFIVARS, ESP, REQUESTS, Firmware
from ksbake_boot import cli
from ksbake_boot.observe.boot_files import hash_file
from programs import KEYS, X509, certificate, signature_list, signed
from storage import Storage, options_of

UKIS, STATE = ESP / "EFI/Linux", Path("/var/lib/ksbake")
OWN_FOLDERS = "/boot /var /run /sys /usr/sbin /usr/lib/modules /usr/lib/shim /usr/lib/systemd /usr/lib/nvpcr /etc/default /etc/kernel /etc/ksbake /etc/lvm /etc/nvpcr /etc/systemd /etc/pki/akmods"
IDLE_PROGRAMS = (
    "tpm2_create",
    "tpm2_createprimary",
    "systemd-measure",
    "systemctl",
    "fstrim",
    "mount",
)
CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.symlink", "os.utime")
CMDLINE = "root=UUID=root ro rd.lvm.lv=vg/root console=ttyS0"
real_run, real_write = subprocess.run, os.write


class PowerCut(BaseException):
    pass


class Power:
    """Counts down the changes that are left before the power fails."""

    left = None

    @classmethod
    def spend(cls):
        if cls.left is not None:
            cls.left -= 1
            if cls.left < 0:
                raise PowerCut

    @classmethod
    def watch(cls, event, arguments):
        if event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            cls.spend()

    @classmethod
    @contextlib.contextmanager
    def atomic_step(cls):
        cls.spend()
        left, cls.left = cls.left, None
        yield
        cls.left = left


sys.addaudithook(Power.watch)


def write(path, data=""):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(os.fsencode(data))


def append(path, text):
    write(path, Path(path).read_text() + text)


def wipe(folder):
    shutil.rmtree(folder, ignore_errors=True)
    Path(folder).mkdir(parents=True, exist_ok=True)


def ukis():
    return sorted(path.name for path in UKIS.iterdir())


class Machine:
    def __init__(self, imported=False, strict=False, encrypted=False, cmdline=CMDLINE, grub="grub"):
        for folder in OWN_FOLDERS.split():
            shutil.rmtree(folder, ignore_errors=True)
        self.storage, self.firmware = Storage(encrypted), Firmware(strict, programs.shim(1))
        self.kernel, self.broken, self.calls = "6.1", set(), []
        self.esp_bytes, self.failing = 1 << 30, lambda _: False
        self.is_sealed = False
        self.ship(cmdline, grub)
        if imported:
            enrolled = signature_list(X509, certificate("machine"))
            self.firmware.hidden["MokList"] += enrolled
            self.firmware["KEK"] += enrolled * strict
        self.start()
        if imported:
            pair = (
                base64.b64encode((KEYS / f"machine.{kind}").read_bytes()) for kind in ("key", "pem")
            )
            self.run("take-key", stdin=b"\n".join(pair))
        if encrypted:
            self.run("encrypt", stdin=b"unprotected")
            self.run("revoke-image")
            self.is_sealed = True
            self.start()
        self.run("booted")

    def ship(self, cmdline, grub):
        for name in ("dracut", "ukify", "cryptsetup", "systemd-cryptenroll", *IDLE_PROGRAMS):
            write(f"/usr/sbin/{name}")
            os.chmod(f"/usr/sbin/{name}", 0o755)
        settings = f"format=3\nesp=/boot/efi\ntoken=os\ninitrd_name='initrd.img-{{}}'\nowns_disk=yes\ngrub_config=/boot/{grub}/grub.cfg\nboot_prefix=''\n"
        files = {
            "/etc/ksbake/boot.conf": settings,
            "/etc/ksbake/grub-header.cfg": "set timeout=5\n",
            "/etc/os-release": 'ID=os\nVERSION="46 (Server Edition Prerelease)"\n',
            "/etc/kernel/cmdline": cmdline,
            "/etc/default/grub": 'GRUB_CMDLINE_LINUX="rd.lvm.lv=vg/root console=ttyS0"\n',
            "/etc/dracut.conf": "",
            "/etc/crypttab": "luks-1 UUID=1 none\n",
            "/etc/fstab": "UUID=root / xfs defaults 0 0\n",
            "/usr/lib/shim/mmx64.efi.signed": programs.manager(),
            STATE / "grow": "",
            ESP / "loader/loader.conf": "timeout 0\neditor no\ndefault os-*.efi\n",
        }
        for path, data in files.items():
            write(path, data)
        self.install_loaders(1, 257)
        self.install_kernel("6.1")
        Path("/run").mkdir()
        parts = {
            ".osrel": files["/etc/os-release"].encode(),
            ".cmdline": cmdline.encode(),
            ".initrd": b"shipped",
        }
        uki = programs.uki({**parts, ".linux": programs.kernel("6.1")})
        loader = programs.pe(programs.systemd("boot", 257))
        # `ksbake resign` changes the signatures after the build has recorded the files.
        for key in ("first", "build"):
            for folder, name in (("ksbake", "shimx64.efi"), ("BOOT", "BOOTX64.EFI")):
                write(ESP / "EFI" / folder / name, programs.shim(1))
                write(ESP / "EFI" / folder / "mmx64.efi", programs.manager())
                write(ESP / "EFI" / folder / "grubx64.efi", signed(loader, key))
            write(UKIS / "os-6.1.efi", signed(uki, key))
            write(ESP / "ksbake.cer", certificate(key))
            if key == "first":
                self.run("shipped")

    def install_kernel(self, release):
        Path(f"/usr/lib/modules/{release}/kernel").mkdir(parents=True, exist_ok=True)
        kernel = programs.kernel(release)
        write(f"/boot/vmlinuz-{release}", kernel)
        write(
            f"/var/lib/dpkg/info/linux-{release}.md5sums",
            f"{hashlib.md5(kernel).hexdigest()}  boot/vmlinuz-{release}\n",
        )
        write(f"/boot/initrd.img-{release}", "the package's initrd")

    def remove_kernel(self, release):
        shutil.rmtree(f"/usr/lib/modules/{release}")
        for name in ("vmlinuz", "initrd.img"):
            os.remove(f"/boot/{name}-{release}")

    def install_loaders(self, shim, systemd, least_shim=1):
        write("/usr/lib/shim/shimx64.efi.signed", programs.shim(shim, least_shim))
        for program, name in (("boot", "systemd-bootx64.efi"), ("stub", "linuxx64.efi.stub")):
            write(
                f"/usr/lib/systemd/boot/efi/{name}", programs.pe(programs.systemd(program, systemd))
            )

    def dracut(self, *words):
        write(words[-1], f"a fresh initrd with: {Path('/etc/dracut.conf').read_text()}")

    def ukify(self, *words):
        option = options_of(words)
        names = {
            ".osrel": "--os-release",
            ".cmdline": "--cmdline",
            ".initrd": "--initrd",
            ".linux": "--linux",
        }
        write(
            option["--output"],
            programs.uki(
                {name: Path(option[key].lstrip("@")).read_bytes() for name, key in names.items()}
            ),
        )

    def mokutil(self, _, file):
        self.firmware["MokNew"] += signature_list(X509, Path(file).read_bytes())
        self.firmware["MokAuth"] = bytes(32)

    def program(self, command, **options):
        name, *words = map(str, command)
        name = os.path.basename(name)
        with Power.atomic_step():
            self.calls.append(name)
            if self.failing(name):
                return SimpleNamespace(returncode=1, stdout=b"", stderr=b"it has failed")
            if name == "openssl" and words[0] == "genrsa":
                # Making a key would take longer than the rest of a life.
                return SimpleNamespace(returncode=0, stdout=(KEYS / "build.key").read_bytes())
            imitations = [
                getattr(part, name.replace("-", "_"), None)
                for part in (self, self.storage, self.firmware)
            ]
            if imitation := next(filter(None, imitations), None):
                return SimpleNamespace(returncode=0, stdout=(imitation(*words) or "").encode())
            if name in IDLE_PROGRAMS:
                return SimpleNamespace(returncode=int(words[0] == "is-enabled"), stdout=b"")
            return real_run(command, **options)

    def write_descriptor(self, descriptor, data):
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        if path.parent != EFIVARS:
            return real_write(descriptor, data)
        with Power.atomic_step():
            is_accepted = self.firmware.write(path, data)
        if not is_accepted:
            raise OSError(errno.EINVAL, "Invalid argument")
        return len(data)

    def esp_used(self):
        return sum(path.stat().st_size for path in UKIS.glob("*"))

    def disk_usage(self, path):
        return SimpleNamespace(free=self.esp_bytes - self.esp_used() if path == ESP else 1 << 30)

    def run(self, *words, code=0, stdin=b"", cut_after=None):
        """Runs ksbake-boot, and returns all that it has printed. With `code=None`, it may fail."""
        said = io.StringIO()
        hash_file.cache_clear()
        with contextlib.ExitStack() as stack:
            for name, value in {
                "subprocess.run": self.program,
                "shutil.disk_usage": self.disk_usage,
                "os.write": self.write_descriptor,
                "os.uname": lambda: SimpleNamespace(release=self.kernel),
                "sys.stdin": io.TextIOWrapper(io.BytesIO(stdin)),
                "sys.stdout": said,
                "sys.stderr": said,
            }.items():
                stack.enter_context(patch(name, value))
            stack.callback(setattr, Power, "left", None)
            Power.left = cut_after
            self.code = cli.main(list(words))
        assert code in (None, self.code), said.getvalue()
        return said.getvalue()

    def next_boot(self):
        """Returns the links and the measurements of the next boot, which must need nobody's help."""
        links = self.firmware.default_path()
        log, pcr7 = self.firmware.measure(links)
        # If the TPM refuses a boot through MokManager, the machine resets, and the request is gone.
        assert not self.is_sealed or self.storage.unlocks(pcr7) or self.starts_manager(links)
        return links, log, pcr7

    @staticmethod
    def starts_manager(links):
        return "manager" in links and links["manager"]["admitted_by"]["list"] != "MokList"

    def start(self, recovery_key=False):
        """Boots up to the point where ksbake-boot.service starts. Nobody answers MokManager."""
        for _ in range(12):
            is_sealed, self.is_sealed = self.is_sealed, self.is_sealed and not recovery_key
            links, log, pcr7 = self.next_boot()
            self.is_sealed, firmware = is_sealed, self.firmware
            for name in ("BootNext", "LoaderEntryOneShot", *REQUESTS * self.starts_manager(links)):
                firmware[name] = b""
            uki = ESP / links["uki"]["path"].lstrip("/")
            if counter := re.search(r"\+([1-9])(?:-(\d))?\.efi$", uki.name):
                uki.rename(
                    str(uki).replace(
                        counter[0], f"+{int(counter[1]) - 1}-{int(counter[2] or 0) + 1}.efi"
                    )
                )
            self.kernel = re.fullmatch(r"os-(.*?)(\.local-.*)?\.efi", uki.name)[1]
            if self.kernel not in self.broken and (
                not is_sealed or recovery_key or self.storage.unlocks(pcr7)
            ):
                break
        else:
            raise AssertionError("the machine resets for ever")
        assert Path(f"/usr/lib/modules/{self.kernel}").exists()
        wipe("/run")
        write("/proc/cmdline", links["kernel"]["command_line"])
        write("/sys/class/tpm/tpm0/pcr-sha256/7", pcr7.upper() + "\n")
        write("/sys/kernel/security/tpm0/binary_bios_measurements", log)
        for name in ("MokList", "MokListX"):
            write(f"/sys/firmware/efi/mok-variables/{name}RT", firmware.hidden.get(name, b""))
        label = links["shim"]["path"].split("/")[2].encode("utf-16-le") + b"\0\0"
        number = next((n for n in range(9) if firmware[f"Boot{n:04X}"][6:].startswith(label)), 9)
        firmware["BootCurrent"] = struct.pack("<H", number)
        firmware["LoaderEntrySelected"] = (
            re.sub(r"\+[\d-]+\.efi", ".efi", uki.name) + "\0"
        ).encode("utf-16-le")

    def boot(self, **options):
        """Boots as after a power cut."""
        self.start(**options)
        return self.run("booted", code=None)

    def reboot(self):
        self.run("update", code=None)
        return self.boot()

    def default(self, section=".cmdline"):
        """Returns a section of the UKI that the next boot starts."""
        path = ESP / self.firmware.default_path()["uki"]["path"].lstrip("/")
        return programs.section(path.read_bytes(), section).decode("latin-1")

    def refuses(self, uki):
        """Whether a UKI would be refused if someone put it back and chose it."""
        write(UKIS / "other.efi", uki)
        loader = self.firmware.default_path()["loader"]
        (UKIS / "other.efi").unlink()
        (link,) = (link for link in loader["next"] if link["path"].endswith("/other.efi"))
        return link["refusal"] is not None

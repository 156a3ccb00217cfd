"""Lives seeded lives on the stand-in machine. After each step, `ksbake audit` must find that it boots."""

import os
import random
from pathlib import Path
from unittest.mock import patch

from firmware import ESP
from ksbake_boot.decide import trust
from ksbake_boot.machine import version_key
from machine import UKIS, Machine, PowerCut, append, wipe, write
from programs import SHA256, X509, certificate, signature_list

STEPS = 14


class Life:
    def __init__(self, seed):
        self.random = random.Random(seed)
        kind = seed % 6
        self.strict, self.encrypted = kind in (1, 3, 5), kind in (4, 5)
        self.machine = Machine(imported=kind >= 2, strict=self.strict, encrypted=self.encrypted)
        self.kernels, self.serial, self.added, self.retired = ["6.1"], 1, set(), []
        self.headers, self.spoilt_boots = [], 0

    def is_trusted(self):
        own = Path("/var/lib/ksbake/key/cert.der")
        return own.exists() and own.read_bytes() in self.machine.firmware.hidden["MokList"]

    def command(self, *words):
        """Runs a command, during which the power or a program may fail. Returns whether it succeeded."""
        machine, dice = self.machine, self.random.random()
        failing_call = len(machine.calls) + self.random.randrange(1, 25)
        machine.failing = lambda _: 0.3 <= dice < 0.45 and len(machine.calls) == failing_call
        cut_after = int(self.random.expovariate(1 / 45)) if dice < 0.3 else None
        print(*words, f"(cut after {cut_after})" * (cut_after is not None))
        try:
            print(machine.run(*words, code=None, cut_after=cut_after))
        except PowerCut:
            machine.failing = lambda _: False
            self.power_cut()
            return False
        machine.failing = lambda _: False
        self.check()
        return machine.code == 0

    def check(self):
        self.machine.next_boot()
        tokens = self.machine.storage.tokens
        if any(token["tpm2-pcrs"] != [7] for token in tokens):
            self.headers.append([token for token in tokens if token["tpm2-pcrs"] != [7]])

    def power_cut(self):
        self.machine.start()
        if not self.command("booted"):
            self.spoilt_boots += 1

    def reboot(self):
        if self.command("update"):
            self.power_cut()

    def install_kernel(self):
        self.serial += 1
        release = f"{self.random.choice([5, 6, 6, 6])}.{self.serial}"
        self.kernels.append(release)
        self.machine.install_kernel(release)
        if self.random.random() < 0.2:
            self.machine.broken.add(release)
        if self.random.random() < 0.5:
            self.command("initrd", release)
        self.command("update")

    def remove_kernel(self):
        release = self.random.choice(self.kernels)
        if release != self.machine.kernel and self.command("may-remove", release):
            self.kernels.remove(release)
            self.machine.remove_kernel(release)
            self.command("update")

    def edit_cmdline(self):
        self.serial += 1
        argument = f"a{self.serial}=1"
        if self.random.random() < 0.5:
            if self.command("cmdline", "add", argument):
                self.added.add(argument)
        elif os.path.exists("/etc/default/grub"):
            append("/etc/default/grub", f'GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX {argument}"\n')
            self.machine.run("update", code=None)
            self.added.add(argument)

    def delete_grub_defaults(self):
        Path("/etc/default/grub").unlink(missing_ok=True)
        self.command("update")

    def rebuild_initrd(self):
        write(f"/boot/initrd.img-{self.random.choice(self.kernels)}", self.random.randbytes(8))
        self.command("update")

    def change_release(self):
        version = self.random.choice(
            ['VERSION="46 (Server Edition)"', "", "IMAGE_ID=z\nVERSION_ID=1"]
        )
        write("/etc/os-release", f"ID=os\n{version}\n")
        self.rebuild_initrd()

    def change_volumes(self):
        storage = self.machine.storage
        storage.group = self.random.choice(["vg", "new", "other"])
        storage.volumes.pop("swap", None)
        storage.volumes["srv-data"] = {"first", self.random.choice(["first", "second"])}
        self.command("watch")

    def upgrade_loaders(self):
        self.serial += 1
        self.machine.install_loaders(self.random.choice([1, self.serial]), 257 + self.serial % 5)
        self.command("upgrade-loaders")

    def overwrite_removable_path(self):
        write(
            ESP / "EFI/BOOT/BOOTX64.EFI",
            Path("/usr/lib/systemd/boot/efi/systemd-bootx64.efi").read_bytes(),
        )
        self.command("update")

    def lose_files(self):
        """Nothing could boot in between, so this update is not interrupted."""
        if (
            self.machine.broken >= {max(self.kernels, key=version_key)}
            and self.machine.esp_bytes < 1 << 30
        ):
            return
        victim = self.random.choice([ESP, UKIS, ESP / "EFI/ksbake", *sorted(UKIS.iterdir())])
        print("losing", victim)
        if victim.is_dir():
            wipe(victim)
        else:
            os.truncate(victim, self.random.choice([0, 2000]))
        print(self.machine.run("update", code=None))

    def fill_esp(self):
        largest = max(path.stat().st_size for path in UKIS.iterdir())
        self.machine.esp_bytes = self.random.choice([(2 << 20) + 3 * largest, 1 << 30])

    def ask_mok_manager(self):
        firmware = self.machine.firmware
        firmware[self.random.choice(["MokNew", "MokDel"])] = signature_list(
            X509, certificate("dkms")
        )
        firmware["MokAuth"] = bytes(32)
        if self.strict and not self.machine.run("status", code=None).count("shim trusts"):
            # Without a trusted key, nothing can take MokManager's place.
            self.machine.run("watch", code=None)
        else:
            self.command("watch")

    def approve(self):
        firmware = self.machine.firmware
        self.machine.run("update", code=None)
        if firmware["KeyRequest"] or firmware["MokRequest"] or firmware["MokNew"]:
            firmware.approve()
            self.machine.boot()

    def update_dbx(self):
        """Only a run after the change can seal to it, so this one is not interrupted."""
        self.machine.run("update", code=None)
        self.machine.firmware["dbx"] += signature_list(SHA256, self.random.randbytes(32))
        print(self.machine.run("watch", code=None))

    def suspend(self):
        if self.encrypted and self.command("tpm-suspend"):
            self.machine.run("update", code=None)
            self.machine.firmware["KEK"] += signature_list(X509, certificate("vendor"))
            self.power_cut()

    def retire(self):
        before = {path.name: path.read_bytes() for path in UKIS.glob("*.efi")}
        if self.command("retire"):
            self.retired += [uki for name, uki in before.items() if not (UKIS / name).exists()]

    def end(self):
        """Once all is calm, the newest kernel that works must be running, with all that was asked."""
        machine = self.machine
        machine.esp_bytes = 1 << 30
        # Two boots that end before they are blessed look like a failure. `status` gives this remedy.
        if self.spoilt_boots >= 2:
            for failed in UKIS.glob("*+0-2.efi"):
                failed.unlink()
        self.approve()
        machine.run("update")
        print(machine.boot(), machine.reboot(), machine.reboot())
        working = [release for release in self.kernels if release not in machine.broken]
        assert machine.kernel == max(working, key=version_key)
        arguments = set(Path("/proc/cmdline").read_text().split())
        assert {
            "console=ttyS0",
            f"rd.lvm.lv={machine.storage.group}/root",
            *self.added,
        } <= arguments
        assert sum(argument.startswith("rd.lvm.lv") for argument in arguments) == 1
        machine.run("status", code=int(max(self.kernels, key=version_key) in machine.broken))
        assert all(map(machine.refuses, self.retired))
        assert not any(machine.storage.unlocks("other", header) for header in self.headers)


ROUTINES = [
    *[Life.install_kernel, Life.reboot, Life.retire] * 3,
    *[Life.edit_cmdline, Life.power_cut, Life.approve, Life.upgrade_loaders] * 2,
    Life.remove_kernel,
    Life.delete_grub_defaults,
    Life.rebuild_initrd,
    Life.change_release,
    Life.change_volumes,
    Life.overwrite_removable_path,
    Life.lose_files,
    Life.fill_esp,
    Life.ask_mok_manager,
    Life.update_dbx,
    Life.suspend,
]


def test_no_life_leaves_the_machine_unbootable(seed):
    # A small batch makes many lives change their signer.
    with patch.object(trust, "UKIS_PER_SIGNER", 4):
        life = Life(seed)
        for _ in range(STEPS):
            routine = life.random.choice(ROUTINES)
            print("==", routine.__name__)
            routine(life)
            life.check()
        life.end()

"""Decides which initrds and UKIs to build, and which to rename or remove."""

from __future__ import annotations

import hashlib
from functools import partial

from .. import paths
from ..act import files, programs
from ..machine import Entry, Machine, version_key
from ..observe.boot_files import COUNTER, RESCUE_ENTRY
from ..system import Failure, say
from . import Steps, cmdline, volume

TRIES = 2
MIB = 1 << 20
# The stub, the signatures and FAT's own needs take less than this.
UKI_OVERHEAD = 2 * MIB


def fingerprint(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(ascii, parts)).encode()).hexdigest()


def initrd_inputs(machine: Machine, release: str) -> str:
    """The initrd in /boot never goes into a UKI, but a change to it shows that a package or an admin
    wants a new one."""
    in_boot = [paths.BOOT / f"vmlinuz-{release}", machine.settings.initrd(release)]
    module = machine.software.dracut_module_digest
    return fingerprint(
        *map(machine.boot_files.get, in_boot), module, volume.early_settings(machine)
    )


def uki_inputs(machine: Machine, release: str) -> str:
    """An unneeded volume that exists is no reason to replace the image's UKI, so it is counted in."""
    arguments = cmdline.fitted(machine, keeps_unneeded=True) + cmdline.additions(machine)
    return fingerprint(initrd_inputs(machine, release), *arguments)


def of_release(machine: Machine, release: str) -> list[Entry]:
    return [entry for entry in machine.entries if entry.release == release]


def wants_uki(machine: Machine, release: str) -> bool:
    """A kernel without an initrd is still being installed, unless it is running and has lost its UKI."""
    is_lost = release == machine.running_kernel and not of_release(machine, release)
    is_installed = machine.settings.initrd(release) in machine.boot_files or is_lost
    return is_installed and release not in machine.records.retired


def outdated(machine: Machine) -> list[str]:
    """Returns the releases that need a new UKI, the newest first."""
    releases: list[str] = []
    has_own_below = False
    for release in filter(partial(wants_uki, machine), reversed(machine.software.kernels)):
        entries, latest = of_release(machine, release), machine.latest(release)
        is_there = any(latest is None or entry.digest == latest.digest for entry in entries)
        # The image's UKI sorts after all that the machine builds, even those of older kernels.
        is_outranked = has_own_below and latest is None
        if (
            not is_there
            or is_outranked
            or machine.records.built.get(release) != uki_inputs(machine, release)
        ):
            releases.insert(0, release)
        has_own_below |= latest is not None or release in releases
    return releases


def is_essential(machine: Machine, release: str) -> bool:
    """Only the newest kernel must have a UKI. The others get one if there is room."""
    return release == next(filter(partial(wants_uki, machine), machine.software.kernels), None)


def make_initrd(machine: Machine, release: str) -> Steps:
    return [
        partial(say, f"building the initrd of {release}"),
        partial(programs.make_initrd, machine.settings, release, machine.is_encrypted),
    ]


def record_initrd(release: str, machine: Machine) -> Steps:
    return [
        partial(files.write, paths.INITRDS / f"{release}.inputs", initrd_inputs(machine, release))
    ]


def has_initrd(machine: Machine, release: str) -> bool:
    return machine.records.initrds.get(release, ("", 0))[0] == initrd_inputs(machine, release)


def build_initrd(release: str, machine: Machine) -> Steps:
    if release not in outdated(machine) or has_initrd(machine, release):
        return []
    return make_initrd(machine, release) + record_initrd(release, machine)


def fallback(machine: Machine) -> Entry | None:
    """Returns the newest UKI that has booted, if possible of a kernel that is still installed."""
    good = [entry for entry in machine.entries if entry.state == "good"]
    return min(good, key=lambda entry: entry.release not in machine.software.kernels, default=None)


def build_uki(release: str, machine: Machine) -> Steps:
    if machine.esp is None or release not in outdated(machine) or not has_initrd(machine, release):
        return []
    size = (
        machine.records.initrds[release][1] + machine.software.kernel_sizes[release] + UKI_OVERHEAD
    )
    free, removals = machine.esp.free_bytes, []
    for entry in reversed(machine.entries):
        is_older = version_key(entry.release) <= version_key(release)
        # Until the machine's own UKIs may start, the image's is the only one that does.
        is_needed = (
            entry == fallback(machine) or entry.is_running or not (entry.number or machine.may_boot)
        )
        if free < size and is_older and not is_needed:
            free += entry.size
            removals.append(entry.path)
    if free < size:
        if not is_essential(machine, release):
            return []
        lacking = (size - free) // MIB + 1
        raise Failure(
            f"{machine.settings.esp} is full: free {lacking} MiB there, then run 'ksbake-boot update'"
        )

    settings, signer = machine.settings, machine.signer
    number = max((entry.number for entry in machine.entries), default=0) + 1
    name = f"{settings.token}-{release}.local-{number}+{TRIES if machine.may_boot else 0}.efi"
    line = " ".join(cmdline.for_uki(machine))
    steps: Steps = [
        partial(say, f"building the UKI of {release}"),
        partial(programs.make_uki, settings, release, line, machine.is_encrypted, signer),
    ]
    for path in removals:
        steps += [partial(say, f"removing {path.name}, to make room"), partial(files.remove, path)]
    steps.append(partial(programs.install_uki, settings.ukis / name, release, signer))
    steps.append(partial(files.write, paths.BUILT / release, uki_inputs(machine, release)))
    return steps + announce(release) * machine.may_boot


def announce(release: str) -> Steps:
    return [partial(say, f"kernel {release} can start from the next boot on")]


def release_waiting(machine: Machine) -> Steps:
    steps: Steps = []
    for entry in machine.entries:
        if entry.state == "waiting" and machine.may_boot:
            on_trial = entry.path.with_name(COUNTER.sub(f"+{TRIES}", entry.path.name))
            steps += [partial(files.rename, entry.path, on_trial), *announce(entry.release)]
    return steps


def bless(machine: Machine) -> Steps:
    return [
        partial(files.rename, entry.path, entry.path.with_name(COUNTER.sub("", entry.path.name)))
        for entry in machine.entries
        if entry.is_running and entry.state != "good"
    ]


def is_superfluous(machine: Machine, entry: Entry) -> bool:
    entries, kernels = machine.entries, machine.software.kernels
    if entry.release not in kernels:
        # Without its modules it is a last resort, and must not come before any other.
        others = [e for e in entries if e.release in kernels and e.state in ("good", "trial")]
        return any(e.state == "good" or entries.index(e) > entries.index(entry) for e in others)
    newer = [e for e in of_release(machine, entry.release) if e.number > entry.number]
    is_superseded = any(e.state == "good" or entry.state != "good" for e in newer)
    return is_superseded and entry.number > 0 and not entry.is_running


def tidy(machine: Machine) -> Steps:
    """Removes what belongs to kernels that are gone, and UKIs that a newer one supersedes."""
    records, kernels = machine.records, machine.software.kernels
    unwanted = [entry.path for entry in machine.entries if is_superfluous(machine, entry)]
    unwanted += machine.esp.debris if machine.esp else []
    unwanted += [paths.BUILT / release for release in records.built if release not in kernels]
    for release in records.initrds:
        if release not in kernels or release in records.retired:
            unwanted += [paths.INITRDS / release, paths.INITRDS / f"{release}.inputs"]
    return [partial(files.remove, path) for path in unwanted]


def keep_shipped(machine: Machine) -> Steps:
    """Keeps a copy of the image's UKI for as long as no UKI of the machine's own could replace it."""
    records = machine.records
    if machine.is_trusted:
        return [partial(files.remove, path) for path in records.saved_ukis]
    shipped = [entry for entry in machine.entries if entry.number == 0]
    if not records.saved_ukis:
        fitting = (entry.path for entry in shipped if 4 * entry.size < records.free_bytes)
        return [partial(files.copy, path, paths.SAVED / "Linux" / path.name) for path in fitting]
    if any(entry.state in ("good", "trial") for entry in machine.entries):
        return []
    return [
        partial(files.copy, path, machine.settings.ukis / path.name) for path in records.saved_ukis
    ]


def write_rescue_entry(machine: Machine) -> Steps:
    """Our initrd recognises this entry by its file name."""
    path, uki = machine.settings.esp / RESCUE_ENTRY, fallback(machine)
    text = uki and f"title Rescue\nefi /EFI/Linux/{uki.path.name}\n"
    if machine.esp is None or not machine.settings.owns_disk or text == machine.esp.rescue_entry:
        return []
    return [partial(files.write, path, text) if text else partial(files.remove, path)]


def before_removal(release: str, machine: Machine) -> Steps:
    """Removes a kernel's UKIs ahead of its modules, or refuses if no other kernel is known to boot."""
    if machine.firmware is None or not machine.settings.owns_disk:
        return []
    others = [
        e for e in machine.entries if e.release != release and e.release in machine.software.kernels
    ]
    if all(entry.state != "good" for entry in others):
        raise Failure(
            f"kernel {release} is the only one that is known to boot; "
            "boot another before you remove it (see 'ksbake-boot status')"
        )
    return [partial(files.remove, entry.path) for entry in of_release(machine, release)]

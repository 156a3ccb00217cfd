"""Keeps shim and systemd-boot in place, and takes newer ones into use."""

from __future__ import annotations

import struct
from functools import partial
from pathlib import Path

from .. import efi, paths, pe
from ..act import files, firmware, programs
from ..machine import Machine
from ..system import Failure, say
from . import Steps, tpm, trust


def folder(machine: Machine, name: str) -> Path:
    return machine.settings.esp / "EFI" / name


def write(path: Path, program: bytes) -> Steps:
    return [partial(say, f"writing {path}"), partial(files.write, path, program)]


def restore(machine: Machine) -> Steps:
    """Puts back what is missing from the chain.

    The saved copy comes first, because db may not admit the package's, and PCR 7 would differ.
    """
    settings, saved, own = machine.settings, machine.records.saved_chain, folder(machine, paths.OWN)
    missing = [name for name in paths.CHAIN if name not in machine.chain]
    steps = tpm.suspend(machine) if set(missing) - saved.keys() else []
    for name in missing:
        if name in saved:
            steps += write(own / name, saved[name])
        elif name == paths.LOADER:
            steps.append(partial(programs.install_loader, settings, own))
        else:
            steps.append(partial(programs.install_packaged, settings, own / name))
    if settings.owns_disk and machine.esp and not machine.esp.has_loader_settings:
        text = f"timeout 3\neditor no\ndefault {settings.token}-*.efi\n"
        steps.append(partial(files.write, settings.esp / "loader/loader.conf", text))
    return steps


def choose_manager(machine: Machine) -> Steps:
    """Under strict variables MokManager is revoked, and shim would turn the machine off at any
    request for it. A program that returns at once takes its place."""
    if machine.firmware is None or paths.MANAGER not in machine.chain:
        return []
    # A second signer ahead of the loader's would change PCR 7.
    is_wanted = (
        machine.is_strict
        and machine.is_trusted
        and (machine.is_loader_ours or not machine.is_encrypted)
    )
    if is_wanted == (pe.STAND_IN_SBAT in machine.chain[paths.MANAGER]):
        return []
    own = folder(machine, paths.OWN)
    if is_wanted:
        return [partial(programs.install_manager_stand_in, own)]
    return [partial(programs.install_packaged, machine.settings, own / paths.MANAGER)]


def spread(machine: Machine) -> Steps:
    """Saves the chain, and copies it to the removable-media path, which packages overwrite and from
    which a machine without our boot entry starts."""
    if machine.esp is None or not machine.chain.keys() >= set(paths.CHAIN):
        return []
    steps: Steps = []
    removable = folder(machine, "BOOT")
    for name in paths.CHAIN:
        program, copy = machine.chain[name], paths.REMOVABLE_SHIM if name == paths.SHIM else name
        if machine.records.saved_chain.get(name) != program:
            steps.append(partial(files.write, paths.SAVED / name, program))
        if machine.settings.owns_disk and machine.esp.programs["BOOT"].get(copy) != program:
            steps += write(removable / copy, program)
    if machine.settings.owns_disk and machine.esp.has_fallback_program:
        steps.append(partial(files.remove, removable / f"fb{paths.ARCH}.efi"))
    return steps


def make_boot_entry(label: str, machine: Machine) -> Steps:
    if machine.firmware is None or label in machine.firmware.boot_entries:
        return []
    device = machine.storage.mounts.get(machine.settings.esp)
    if device is None or device.partition is None:
        raise Failure(f"{machine.settings.esp} is no partition, so it gets no boot entry")
    return [partial(firmware.make_boot_entry, label, device.partition)]


def order_boot_entries(machine: Machine) -> Steps:
    """Keeps our entry first. On an adopted machine, it stays last until it can boot."""
    if machine.firmware is None or paths.OWN not in machine.firmware.boot_entries:
        return []
    order = machine.firmware.variables.get("BootOrder", b"")
    number = machine.firmware.boot_entries[paths.OWN]
    own, others = struct.pack("<H", number), efi.without_entry(order, number)
    wanted = own + others if machine.settings.owns_disk or machine.may_boot else others + own
    return [] if wanted == order else [partial(firmware.write_variable, "BootOrder", wanted)]


def remove(label: str, machine: Machine) -> Steps:
    state, steps = machine.firmware, Steps()
    if state and label in state.boot_entries:
        number, order = state.boot_entries[label], state.variables.get("BootOrder", b"")
        if (others := efi.without_entry(order, number)) not in (order, b""):
            steps.append(partial(firmware.write_variable, "BootOrder", others))
        steps.append(partial(firmware.remove_variable, f"Boot{number:04X}"))
    return [*steps, partial(files.remove, folder(machine, label))]


def sign_shipped(packaged: bytes, machine: Machine) -> Steps:
    """Replaces the systemd-boot that the build key has signed with the same one under our key."""
    if machine.is_loader_ours:
        return []
    if pe.section(packaged, b".text") != pe.section(machine.chain[paths.LOADER], b".text"):
        raise Failure(
            "the systemd-boot in use is not the package's; run 'ksbake-boot upgrade-loaders', and reboot"
        )
    return [
        *tpm.suspend(machine),
        partial(programs.install_loader, machine.settings, folder(machine, paths.OWN)),
    ]


def admit(packaged: dict[str, bytes], machine: Machine) -> tuple[dict[str, bytes], Steps]:
    """Returns the variables with which a strict machine starts the package's shim, and any advice."""
    shim = packaged[paths.SHIM]
    digest, manager, state = pe.digest(shim), pe.digest(packaged[paths.MANAGER]), machine.firmware
    if state is None or not state.is_strict or state.has("db", digest):
        return {}, []
    if digest is None:
        raise Failure("the package's shim is not signed")
    if b"$Version: 16.0 " in shim:
        raise Failure("shim 16.0 cannot start a UKI under strict variables; wait for a later one")
    trust.require_database(machine)
    if not all(state.has("MokListXRT", vendor) for vendor in pe.vendor_certificates(shim)):
        advice = (
            "the new shim trusts a vendor certificate that only the host can revoke. Before the next boot, "
            f"copy {folder(machine, paths.TRIAL) / paths.SHIM} there, and run: "
            "ksbake enroll --domain NAME --restart --shim FILE"
        )
        return {}, [partial(say, advice)]
    dbx = trust.own_revocations(state) + (
        [efi.Signature(efi.DIGEST, efi.SHIM, manager)] if manager else []
    )
    db = [*state.lists["db"], efi.Signature(efi.DIGEST, efi.SHIM, digest)]
    return {"dbx": efi.to_lists(dbx), "db": efi.to_lists(db)}, []


def upgrade(packaged: dict[str, bytes], needs_fallback: bool, machine: Machine) -> Steps:
    """Puts the packages' loaders on trial: they boot once, from a folder of their own."""
    if not machine.is_trusted:
        raise Failure("shim must trust this machine's key first; run 'ksbake-boot request'")
    shim, trial = packaged[paths.SHIM], folder(machine, paths.TRIAL)
    # shim raises the machine's SBAT level as soon as it starts, and nothing lowers that again.
    tables = [
        pe.section(packaged[paths.LOADER], b".sbat"),
        *(entry.sbat for entry in machine.entries[:1]),
    ]
    if any(pe.revokes(shim, table) for table in tables):
        raise Failure(
            "the new shim revokes the package's systemd-boot or the newest UKI; upgrade systemd and the kernel first"
        )
    in_use = [machine.chain[name] for name in (paths.SHIM, paths.LOADER)]
    if needs_fallback and any(
        pe.revokes(shim, pe.section(program, b".sbat")) for program in in_use
    ):
        raise Failure(
            "the new shim revokes the loaders in use, so a failed trial would leave nothing that boots; "
            "take a snapshot, and add --no-fallback"
        )
    changes, advice = admit(packaged, machine)
    steps = tpm.suspend(machine)
    steps += [partial(firmware.write_database, name, value) for name, value in changes.items()]
    steps += [
        partial(files.remove, trial),
        partial(files.write, trial / paths.MANAGER, packaged[paths.MANAGER]),
    ]
    steps += [partial(programs.install_manager_stand_in, trial)] * machine.is_strict
    steps += [
        partial(programs.install_loader, machine.settings, trial),
        partial(files.write, trial / paths.SHIM, shim),
    ]
    steps += [*make_boot_entry(paths.TRIAL, machine), partial(firmware.boot_once, paths.TRIAL)]
    return [
        *steps,
        partial(
            say, "the next boot tries the new shim and systemd-boot, and they stay if it works"
        ),
        *advice,
    ]


def settle(machine: Machine) -> Steps:
    """Ends a trial after a boot. The new loaders stay if the machine has booted through them."""
    if machine.firmware is None or machine.esp is None or not machine.esp.is_trial_set_up:
        return []
    if "BootNext" in machine.firmware.variables:
        return []
    number, new = machine.firmware.boot_entries.get(paths.TRIAL), machine.esp.programs[paths.TRIAL]
    if number is None or machine.firmware.variables.get("BootCurrent") != struct.pack("<H", number):
        return [
            partial(say, "the new shim and systemd-boot did not boot, so the old ones stay"),
            *remove(paths.TRIAL, machine),
        ]
    steps: Steps = []
    for name, kind in ((paths.SHIM, "shim"), (paths.LOADER, "loader")):
        steps += [
            partial(programs.remember, chain[name], kind)
            for chain in (machine.chain, new)
            if name in chain
        ]
    for name in filter(new.__contains__, paths.CHAIN):
        steps += write(folder(machine, paths.OWN) / name, new[name])
    return steps + remove(paths.TRIAL, machine)

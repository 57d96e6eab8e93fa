"""Whether every device that a run would manage can be capped."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from boostd.daemon.checks.state import is_running, unwritable
from boostd.daemon.config.keys import Config
from boostd.daemon.host.hardware import devices_to_look_at, open_devices
from boostd.errors import BoostdError, Fault, InputError
from boostd.power import CapController, LockedError, OriginalLimitsFile, Sysfs, sole_writer, survey
from boostd.power.device import Device, DeviceLimits
from boostd.power.devices import Devices, lock_folders
from boostd.power.diagnosis import diagnose, level_cautions, meter_fault, no_packages, twin_cautions, twins
from boostd.power.errors import explain
from boostd.power.managed.device import Managed
from boostd.power.simulated import is_simulated, refuse_real_zones
from boostd.power.topology import cpu_list
from boostd.words import counted, listed

_READS_OF_A_MOVING_CAP = 5


def hardware_faults(config: Config) -> Iterator[Fault]:
    file, saved = OriginalLimitsFile(config.state.directory), None
    with suppress(BoostdError):  # the check of the state reports it
        saved = file.load()
    simulated = config.power.backend == "simulated" or is_simulated(config.sysfs_root)
    try:
        earlier = list(saved.originals) if saved and file.applies(saved, simulated) else []
    except BoostdError as error:
        yield Fault("store", "original limits", str(error))
        return
    with _looking(config) as caps:
        devices, sysfs = caps.devices, caps.devices.sysfs
        owners = {caps.proper_name(zone): app for zone, app in config.owners.items()}
        unowned = [name for name in earlier if name not in owners]
        entries = {name: caps.look_at(name) for name in [*owners, *unowned]}
    yield from _budget_faults(config, file, entries, unowned)
    if config.power.backend == "simulated":
        yield from _simulation_faults(config)
        return
    if config.power.gpus != "none":
        yield from (*devices.gpu_faults(), *devices.cpu_faults())
    elif config.finds_apps and not owners and not (found := survey(sysfs)).packages:
        yield no_packages(sysfs, found)
    if config.power.watch_only:  # it needs no limit that can be set
        faults = diagnose(sysfs, owners, try_writes=False, devices=devices) if owners else []
        yield from (fault for fault in faults if fault.kind != "cap")
    else:
        held = {name: saved.range_of(name).boost_watts for name in earlier if saved}
        yield from _cap_faults(config, devices, file, owners, unowned, held)
    yield from _cautions(config, sysfs, [entries[name] for name in owners if entries[name].is_seen])
    if config.finds_apps and (missing := missing_packages(config)):
        yield Fault("hardware", "the CPUs", missing, "warning")


def highest_caps(config: Config) -> dict[str, float]:
    """For each zone that the config names."""
    with _looking(config) as caps:
        return {zone: caps.look_at(caps.proper_name(zone)).boost_watts for zone in config.owners}


@contextmanager
def _looking(config: Config) -> Iterator[CapController]:
    """A controller that takes nothing. It has the record, if that is sound, to tell caps from originals."""
    with devices_to_look_at(config) as sysfs:
        file, record = OriginalLimitsFile(config.state.directory), None
        with suppress(BoostdError):
            if (saved := file.load()) and file.applies(saved, is_simulated(sysfs.root)):
                record = file
        yield CapController(sysfs, config.power.levels, record, devices=open_devices(config, sysfs))


def missing_packages(config: Config) -> str | None:
    """An offline CPU does not say whose it is. With SMT off, they are the siblings of those online."""
    folder = config.sysfs_root / "devices/system/cpu"
    offline = [int(cpu.name[3:]) for cpu in folder.glob("cpu[0-9]*") if not (cpu / "topology").exists()]
    if offline and not ((smt := folder / "smt/control").exists() and "off" in smt.read_text()):
        return (
            f"CPUs {cpu_list(offline)} are offline. A socket with no CPU online has no zone, and takes part "
            "only once it is back. Bring them online, and check again."
        )
    return None


def _budget_faults(
    config: Config, file: OriginalLimitsFile, entries: Mapping[str, Managed], unowned: list[str]
) -> Iterator[Fault]:
    """What the config alone does not show: devices that are still held, and automatic bases."""
    power, least_watts = config.power, sum(entry.wanted_base_watts for entry in entries.values())
    if power.budget_watts is None or least_watts <= power.budget_watts:
        return
    excess = f"{counted(len(entries), 'package')} at base take {least_watts:g} W, which is over it"
    if unowned and not config.fleet:
        commands = ", ".join(file.command(f"--forget {name}") for name in unowned)
        message = (
            f"boostd still holds {listed(unowned)}, so {excess}. Raise it, or give some back: {commands}."
        )
        yield Fault("budget", "power.budget_watts", message)
    elif any(entry.levels.is_base_auto for entry in entries.values()):
        message = (
            f"with automatic levels, {excess.replace('package', 'device')}. Raise it, or find lower bases "
            "with `boostd probe`, or give them in watts."
        )
        yield Fault("budget", "power.budget_watts", message)


def _simulation_faults(config: Config) -> Iterator[Fault]:
    root = config.sysfs_root
    try:
        refuse_real_zones(root)
    except InputError as error:
        yield Fault("config", "power.sysfs", str(error).removeprefix("power.sysfs: "))
        return
    if not root.is_relative_to(config.state.directory) and (fault := unwritable(root, "[power] sysfs")):
        yield fault
    try:
        with suppress(OSError), sole_writer(Sysfs(root).powercap):
            pass
    except LockedError as error:
        if not is_running(config):
            yield Fault("hardware", "power.sysfs", str(error))


def _cap_faults(
    config: Config,
    devices: Devices,
    file: OriginalLimitsFile,
    owners: Mapping[str, str],
    unowned: list[str],
    held: Mapping[str, float],
) -> Iterator[Fault]:
    """`held` gives the highest cap of each device in the record."""
    if not (owners or unowned or config.finds_apps):
        return
    sysfs = devices.sysfs
    with ExitStack() as stack:
        try_writes = False
        try:
            for folder in lock_folders(sysfs):
                stack.enter_context(sole_writer(folder))
            try_writes = not is_running(config)
        except LockedError:
            yield from _running_faults(config, devices, held)
        except OSError:
            pass  # the diagnosis says why
        if owners:
            yield from diagnose(sysfs, owners, try_writes=try_writes, devices=devices)
        for name in unowned:
            try:
                (device := devices.open(name)).read()
                if try_writes:
                    device.try_write()
            except OSError as error:
                message = (
                    f"{explain(error)} No application has it, but boostd holds it and counts it as uncapped. "
                    f"If it is gone for good, {file.command(f'--forget {name}')} takes it out of the budget."
                )
                yield Fault("cap", name, message)


def _running_faults(config: Config, devices: Devices, held: Mapping[str, float]) -> Iterator[Fault]:
    subject = str(devices.sysfs.powercap)
    if not is_running(config):
        message = "another boostd is running on these zones, with another state directory. Stop it first."
        yield Fault("hardware", subject, message)
        return
    message = "a boostd is running on these zones, so firmware locks were not tried. See its status."
    yield Fault("hardware", subject, message, "warning")
    for name, boost_watts in held.items():
        with suppress(OSError):  # the diagnosis reports one that cannot be read
            if limits := _uncapped_limits(devices.open(name), boost_watts):
                message = f"the running boostd has not capped it: it has {limits}. Its log says why."
                yield Fault("cap", name, message)


def _uncapped_limits(device: Device, boost_watts: float) -> DeviceLimits | None:
    for _ in range(_READS_OF_A_MOVING_CAP):
        limits = device.read()
        if limits.enabled and len(set(limits.limits_uw.values())) == 1 and limits.watts <= boost_watts:
            return None
        time.sleep(0.02)
    return limits


def _cautions(config: Config, sysfs: Sysfs, entries: list[Managed]) -> Iterator[Fault]:
    found = survey(sysfs)
    for entry in entries:
        try:
            entry.device.energy_uj(0)
        except OSError as error:
            yield meter_fault(entry.device.name, error)
        if not config.power.watch_only:
            yield from twin_cautions(sysfs, twins(found, [entry.device.name]), entry.boost_watts)
            yield from (*level_cautions(entry), *entry.device.faults())

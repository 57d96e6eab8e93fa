"""Whether every package that a run would manage can be capped."""

import errno
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress

from boostd.daemon.checks.state import is_running, unwritable
from boostd.daemon.config.keys import Config
from boostd.errors import BoostdError, Fault, InputError
from boostd.power import LockedError, OriginalLimitsFile, Sysfs, sole_writer, survey
from boostd.power.diagnosis import cautions, diagnose, meter_fault
from boostd.power.managed.packages import ManagedPackages
from boostd.power.package import Limits, Original, Package, explain
from boostd.power.simulated import is_simulated, refuse_real_zones
from boostd.power.topology import cpu_list
from boostd.power.zones import package_order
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
    unowned = [name for name in earlier if name not in config.owners]
    yield from _budget_faults(config, file, unowned)
    if config.power.backend == "simulated":
        yield from _simulation_faults(config)
    elif config.owners or config.finds_apps or unowned:
        sysfs = Sysfs(config.sysfs_root)
        boost_watts = (saved and saved.boost_watts) or config.power.boost_watts
        yield from _cap_faults(config, sysfs, file, unowned, dict.fromkeys(earlier, boost_watts))
        yield from _cautions(config, sysfs, file)
        if config.finds_apps and (missing := missing_packages(config)):
            yield Fault("hardware", "the CPUs", missing, "warning")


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


def _budget_faults(config: Config, file: OriginalLimitsFile, unowned: list[str]) -> Iterator[Fault]:
    packages = len(config.owners) + len(unowned)
    least_watts = packages * config.power.base_watts
    budget_watts = config.power.budget_watts
    if unowned and not config.fleet and budget_watts is not None and least_watts > budget_watts:
        message = (
            f"boostd still holds {listed(unowned)}, so {counted(packages, 'package')} "
            f"at base take {least_watts:g} W, which is over it. Raise it, or give some back: "
            + ", ".join(file.command(f"--forget {name}") for name in unowned)
        )
        yield Fault("budget", "power.budget_watts", f"{message}.")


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
    config: Config, sysfs: Sysfs, file: OriginalLimitsFile, unowned: list[str], held: Mapping[str, float]
) -> Iterator[Fault]:
    """`held` gives the highest cap of each package in the record."""
    with ExitStack() as stack:
        try_writes = False
        try:
            stack.enter_context(sole_writer(sysfs.powercap))
            try_writes = True
        except LockedError:
            yield from _running_faults(config, sysfs, held)
        except OSError:
            pass  # the diagnosis says why
        if config.owners or config.finds_apps:
            yield from diagnose(sysfs, config.owners, try_writes=try_writes)
        for name in unowned:
            if name not in survey(sysfs).packages:
                cause = explain(OSError(errno.ENODEV, ""))
            elif faults := diagnose(sysfs, {name: None}, try_writes=try_writes):
                cause = faults[0].message
            else:
                continue
            message = (
                f"{cause} No application has it, but boostd holds it and counts it as uncapped. If it is "
                f"gone for good, {file.command(f'--forget {name}')} takes it out of the budget."
            )
            yield Fault("cap", name, message)


def _running_faults(config: Config, sysfs: Sysfs, held: Mapping[str, float]) -> Iterator[Fault]:
    if not is_running(config):
        message = "another boostd is running on these zones, with another state directory. Stop it first."
        yield Fault("hardware", str(sysfs.powercap), message)
        return
    message = "a boostd is running on these zones, so firmware locks were not tried. See its status."
    yield Fault("hardware", str(sysfs.powercap), message, "warning")
    for name, boost_watts in held.items():
        with suppress(OSError):  # the diagnosis reports one that cannot be read
            if limits := _uncapped_limits(Package(sysfs, name), boost_watts):
                message = f"the running boostd has not capped it: it has {limits}. Its log says why."
                yield Fault("cap", name, message)


def _uncapped_limits(package: Package, boost_watts: float) -> Limits | None:
    for _ in range(_READS_OF_A_MOVING_CAP):
        limits = package.read()
        if limits.enabled and len(set(limits.limits_uw.values())) == 1 and limits.watts <= boost_watts:
            return None
        time.sleep(0.02)
    return limits


def _cautions(config: Config, sysfs: Sysfs, file: OriginalLimitsFile) -> Iterator[Fault]:
    packages, zones = (
        ManagedPackages(sysfs, config.power.levels, file, time.monotonic),
        survey(sysfs).packages,
    )
    originals: dict[str, Original] = {}
    for name in sorted(config.owners.keys() & zones.keys(), key=package_order):
        with suppress(OSError, BoostdError):  # other checks report these
            packages.read_original(entry := packages.add(name))
            originals[name] = entry.original
        try:
            sysfs.read_int(zones[name].file("energy_uj"))
        except OSError as error:
            yield meter_fault(name, error)
    yield from cautions(sysfs, list(config.owners), config.power.boost_watts, originals)

"""Everything about the hardware that would stop or weaken a run, found before one."""

import errno
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress

from boostd.errors import BoostdError, Fault, InputError
from boostd.power.budget import Levels
from boostd.power.device import Original
from boostd.power.devices import Devices
from boostd.power.errors import LOAD_THE_DRIVER, ExplainedError, explain
from boostd.power.managed.device import Managed
from boostd.power.nvidia.names import is_uuid
from boostd.power.sysfs import Sysfs, errno_name, whole
from boostd.power.zones import PACKAGE_NAME, Survey, Zone, survey


def diagnose(
    sysfs: Sysfs, owners: Mapping[str, str | None], *, try_writes: bool, devices: Devices | None = None
) -> list[Fault]:
    """What keeps these devices from being capped.

    Only the holder of the writer's lock may try writes: writing a value back could undo another's lowering.
    """
    found, devices = survey(sysfs), devices or Devices(sysfs)
    packages = [name for name in owners if PACKAGE_NAME.fullmatch(name)]
    if not found.packages and (packages or not owners):
        return [no_packages(sysfs, found)]
    faults = []
    for name, owner in owners.items():
        if name in packages and name not in found.packages:
            faults.append(unknown_zone(name, found))
            continue
        try:
            (device := devices.open(name)).read()
            if try_writes:
                device.try_write()
        except OSError as error:
            faults.append(
                Fault("config" if error.errno == errno.ENODEV else "cap", name, explain(error, owner))
            )
    return faults


def refuse_faulty(
    devices: Devices, owners: Mapping[str, str | None], *, may_be_late: bool, has_others: bool
) -> None:
    """With `may_be_late`, one that is not there is no fault, unless it never can be under that name."""
    found = survey(devices.sysfs)

    def may_come(name: str) -> bool:
        if not PACKAGE_NAME.fullmatch(name):
            return is_uuid(name) and not devices.open(name).is_present()
        return (
            bool(found.packages or has_others) and name not in found.packages and not other_names(name, found)
        )

    due = {name: owner for name, owner in owners.items() if not (may_be_late and may_come(name))}
    if due and (faults := diagnose(devices.sysfs, due, try_writes=False, devices=devices)):
        kind = InputError if all(fault.kind == "config" for fault in faults) else BoostdError
        raise kind("\n".join(map(str, faults)))


def cautions(
    sysfs: Sysfs, names: list[str], boost_watts: float, originals: Mapping[str, Original]
) -> Iterator[Fault]:
    """What makes a boost or a measurement less than it seems, though the budget holds."""
    yield from twin_cautions(sysfs, twins(survey(sysfs), names), boost_watts)
    for device in map(Devices(sysfs).open, names):
        with suppress(OSError):
            original, ratings = originals.get(device.name) or device.original(), device.ratings()
            entry = Managed(device, original, ratings=ratings, levels=Levels(boost_watts=boost_watts))
            entry.highest_watts, entry.is_seen = original.highest_watts(ratings.rated_watts), True
            yield from level_cautions(entry)


def twins(found: Survey, names: Collection[str]) -> list[Zone]:
    """The MMIO views of these packages."""
    return [zone for zone in found.zones if zone.mmio and zone.name in names and not zone.parent]


def twin_cautions(sysfs: Sysfs, zones: Iterable[Zone], boost_watts: float) -> Iterator[Fault]:
    for zone in zones:
        limits_uw = [uw for name in zone.limits if (uw := sysfs.try_int(zone.limit_file(name)))]
        if limits_uw and (twin_watts := whole(min(limits_uw))) < boost_watts:
            message = (
                f"{zone.folder.name} also limits it, to {twin_watts:g} W, and the lower limit wins. "
                f"Raise that one, or a boost to {boost_watts:g} W does less than it says."
            )
            yield Fault("firmware", zone.name, message, "warning")


def level_cautions(entry: Managed) -> Iterator[Fault]:
    name, boost_watts, highest_watts = entry.device.name, entry.levels.boost_watts, entry.highest_watts
    firmware_watts = min(highest_watts, entry.ratings.rated_watts or math.inf)
    if entry.is_seen and entry.original.is_guess:
        message = (
            "the firmware's limits are not known, and a restore will set "
            f"{entry.original.sustained_watts:g} W. Its limits were unreadable, or were boostd's "
            "own caps: from a run with another state directory, or one that still runs in a container. "
            "Stop that one, or set [state] directory back. A reboot also brings the firmware's back."
        )
        yield Fault("originals", name, message, "warning")
    elif not entry.levels.is_boost_auto and firmware_watts < boost_watts:
        outcome = "Lower it unless the board and its cooling allow more."
        if highest_watts < boost_watts:
            outcome = f"Its cap stops at {highest_watts:g} W."
        message = (
            f"its boost level is {boost_watts:g} W, above the firmware's own limit of {firmware_watts:g} W."
        )
        yield Fault("firmware", name, f"{message} {outcome}", "warning")
    elif highest_watts <= entry.wanted_base_watts:
        message = (
            f"its limit was only {highest_watts:g} W when boostd found it, so its cap cannot move. If that "
            "is a cap left behind, stop boostd, restore the limits, and raise this one by hand."
        )
        yield Fault("firmware", name, message, "warning")


def meter_fault(name: str, error: OSError) -> Fault:
    if isinstance(error, ExplainedError):
        return Fault("energy", name, f"its power is not measured: {explain(error)}", "warning")
    remedy = "Run boostd as root" if error.errno == errno.EACCES else "See the kernel log (`dmesg`)"
    message = (
        f"its energy counter cannot be read ({errno_name(error)}), so its power is not measured. "
        f"{remedy}; caps do not depend on it."
    )
    return Fault("energy", name, message, "warning")


def no_packages(sysfs: Sysfs, found: Survey) -> Fault:
    errors = list(found.unreadable.values())
    if any(error.errno in (errno.EACCES, errno.EPERM) for error in errors):
        message = "no permission to read its zones (EACCES). Run boostd as root."
    elif errors:
        message = (
            "its zones are listed but their links lead nowhere: the container masks "
            "/sys/devices/virtual/powercap. Mount that folder and /sys/class/powercap, read-write, under "
            'one other prefix such as /host/sys, and set sysfs = "/host/sys".'
        )
    else:
        message = (
            f"no RAPL package zones. On an Intel server, {LOAD_THE_DRIVER}; "
            'virtual machines usually have none. To try boostd without them, set backend = "simulated".'
        )
    return Fault("hardware", str(sysfs.powercap), message)


def other_names(name: str, found: Survey) -> list[str]:
    """What the same socket is called now. Kernels differ on whether each die has a zone."""
    socket = name.partition("-die-")[0]
    same_socket = [other for other in found.packages if other.partition("-die-")[0] == socket]
    return [other for other in same_socket if ("-die-" in other) != ("-die-" in name)]


def unknown_zone(name: str, found: Survey) -> Fault:
    if others := other_names(name, found):
        shape = (
            "one limit for all its dies. Name it" if "-die-" in name else "one limit for each die. Name them"
        )
        return Fault("config", name, f"it has {shape}: {', '.join(others)}.")
    message = (
        f"no package has this name. Use one of: {', '.join(found.packages)}. If it is the right name, "
        f"bring the package's CPUs online, or {LOAD_THE_DRIVER}."
    )
    return Fault("config", name, message)

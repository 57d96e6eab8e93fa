"""Everything about the hardware that would stop or weaken a run, found before one."""

import errno
import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from boostd.errors import Fault
from boostd.power.package import LOAD_THE_DRIVER, Original, Package, explain
from boostd.power.sysfs import Sysfs, errno_name, whole
from boostd.power.zones import LONG_TERM, Survey, Zone, survey


def diagnose(sysfs: Sysfs, owners: Mapping[str, str | None], *, try_writes: bool) -> list[Fault]:
    """What keeps these packages from being capped.

    Only the holder of the writer's lock may try writes: writing a value back could undo another's lowering.
    """
    found = survey(sysfs)
    if not found.packages:
        return [no_packages(sysfs, found)]
    faults = []
    for name, owner in owners.items():
        if name not in found.packages:
            faults.append(unknown_zone(name, found))
            continue
        package = Package(sysfs, name, found.packages[name])
        try:
            package.read()
            if try_writes:
                package.try_write()
        except OSError as error:
            faults.append(Fault("cap", name, explain(error, owner)))
    return faults


def cautions(
    sysfs: Sysfs, names: list[str], boost_watts: float, originals: Mapping[str, Original]
) -> Iterator[Fault]:
    """What makes a boost or a measurement less than it seems, though the budget holds."""
    found = survey(sysfs)
    yield from twin_cautions(sysfs, twins(found, names), boost_watts)
    yield from level_cautions(sysfs, found, names, boost_watts, originals)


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


def level_cautions(
    sysfs: Sysfs, found: Survey, names: Collection[str], boost_watts: float, originals: Mapping[str, Original]
) -> Iterator[Fault]:
    for name, zone in found.packages.items():
        if name not in names or not zone.is_ownable:
            continue
        if (original := originals.get(name)) and original.is_guess:
            message = (
                "the firmware's limits are not known, and a restore will set "
                f"{whole(original.limits_uw[LONG_TERM]):g} W. Its limits were unreadable, or were boostd's "
                "own caps: from a run with another state directory, or one that still runs in a container. "
                "Stop that one, or set [state] directory back. A reboot also brings the firmware's back."
            )
            yield Fault("originals", name, message, "warning")
            continue
        rating_uw = sysfs.try_int(zone.rating_file(LONG_TERM))
        highest_watts = original.highest_watts(rating_uw) if original else math.inf
        if (firmware_watts := min(highest_watts, whole(rating_uw or 0) or math.inf)) < boost_watts:
            message = (
                f"boost_watts is {boost_watts:g} W, above the firmware's own limit of {firmware_watts:g} W. "
                + (
                    f"Its cap stops at {highest_watts:g} W."
                    if highest_watts < boost_watts
                    else "Lower boost_watts unless the board and its cooling allow more."
                )
            )
            yield Fault("firmware", name, message, "warning")


def meter_fault(name: str, error: OSError) -> Fault:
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

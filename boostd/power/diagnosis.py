"""Everything about the hardware that would stop or weaken a run, found before one."""

import errno
from collections.abc import Iterator, Mapping

from boostd.errors import Fault
from boostd.power.package import Original, Package, explain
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
            faults.append(_unknown_zone(name, found))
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
    for zone in found.zones:
        if zone.name not in names or zone.parent or LONG_TERM not in zone.constraints:
            continue
        if zone.mmio:
            twin_uw = sysfs.try_int(zone.limit_file(LONG_TERM))
            if twin_uw and whole(twin_uw) < boost_watts:
                message = (
                    f"{zone.folder.name} also limits it, to {whole(twin_uw):g} W, and the lower limit wins. "
                    f"Raise that one, or a boost to {boost_watts:g} W does less than it says."
                )
                yield Fault("firmware", zone.name, message, "warning")
        elif 0 < (firmware_watts := _firmware_watts(sysfs, zone, originals.get(zone.name))) < boost_watts:
            message = (
                f"boost_watts is {boost_watts:g} W, above the firmware's own limit of "
                f"{firmware_watts:g} W. Lower boost_watts unless the board and its cooling allow more."
            )
            yield Fault("firmware", zone.name, message, "warning")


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
            "no RAPL package zones. On an Intel server, load the driver with `modprobe intel_rapl_msr`; "
            'virtual machines usually have none. To try boostd without them, set backend = "simulated".'
        )
    return Fault("hardware", str(sysfs.powercap), message)


def _firmware_watts(sysfs: Sysfs, zone: Zone, original: Original | None) -> float:
    limit_uw = original.limits_uw.get(LONG_TERM) if original else sysfs.try_int(zone.limit_file(LONG_TERM))
    stated_uw = [value for value in (limit_uw, sysfs.try_int(zone.rating_file(LONG_TERM))) if value]
    return whole(min(stated_uw, default=0))


def _unknown_zone(name: str, found: Survey) -> Fault:
    dies = [other for other in found.packages if other.startswith(f"{name}-die-")]
    if dies:
        return Fault("config", name, f"it has one limit for each die. Name them: {', '.join(dies)}.")
    return Fault("config", name, f"no package has this name. Use one of: {', '.join(found.packages)}.")

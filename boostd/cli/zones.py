import errno
from typing import Any

from boostd.cli.common.options import DEFAULT_SYSFS, SysfsOption
from boostd.cli.common.output import JsonFlag, console, print_json, table, warn
from boostd.errors import BoostdError
from boostd.power import LockedError, Sysfs, Zone, package_cpus, sole_writer, survey
from boostd.power.diagnosis import no_packages
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import whole
from boostd.power.topology import cpu_list
from boostd.power.zones import LONG_TERM, SHORT_TERM

_WATTS = ("long_term_watts", "short_term_watts", "rated_watts")


def command(sysfs: SysfsOption = DEFAULT_SYSFS, json: JsonFlag = False) -> None:
    """List the powercap zones, and which of them an application can own."""
    files = Sysfs(sysfs)
    found = survey(files)
    if not found.zones:
        raise BoostdError(str(no_packages(files, found)))
    for folder, error in found.unreadable.items():
        warn(f"{folder} cannot be read: {error.strerror}.")
    rows = [_describe(files, zone) for zone in found.zones]
    if json:
        print_json({"simulated": is_simulated(sysfs), "zones": rows})
        return
    headers = ("Zone", "Folder", "CPUs", ">Long-term W", ">Short-term W", ">Rated W", "Enabled", "Use")
    listing = table(*headers, title="SIMULATED zones" if is_simulated(sysfs) else None)
    for row in rows:
        watts = ("-" if row[key] is None else f"{row[key]:g}" for key in _WATTS)
        name = f"  {row['name']}" if row["parent"] else row["name"]
        listing.add_row(
            name, row["folder"], row["cpus"], *watts, "yes" if row["enabled"] else "no", row["use"]
        )
    console().print(listing)


def _describe(files: Sysfs, zone: Zone) -> dict[str, Any]:
    attributes = ((zone.limit_file, LONG_TERM), (zone.limit_file, SHORT_TERM), (zone.rating_file, LONG_TERM))
    values_uw = [files.try_int(file(name)) if name in zone.constraints else None for file, name in attributes]
    is_enabled = files.try_int(zone.file("enabled")) == 1
    is_locked = zone.is_ownable and not is_enabled and _is_locked(files, zone)
    return {
        "name": zone.name,
        "folder": zone.folder.name,
        "parent": zone.parent,
        "cpus": cpu_list(package_cpus(files, [zone.name])) if zone.is_package else "",
        **{
            key: None if value is None else whole(value) for key, value in zip(_WATTS, values_uw, strict=True)
        },
        "enabled": is_enabled,
        "ownable": zone.is_ownable and not is_locked,
        "use": _use(zone, is_locked),
    }


def _is_locked(files: Sysfs, zone: Zone) -> bool | None:
    """A locked zone reads as off. Only a write tells the two apart, so its limit is written unchanged."""
    try:
        with sole_writer(files.powercap):
            files.write(zone.limit_file(LONG_TERM), files.read_int(zone.limit_file(LONG_TERM)))
    except (OSError, LockedError) as error:
        return True if isinstance(error, OSError) and error.errno == errno.ENODATA else None
    return False


def _use(zone: Zone, is_locked: bool | None) -> str:
    if is_locked is None:
        return "its limit is off or locked; `boostd check` tells which"
    if zone.is_ownable:
        return "locked by the firmware; unlock it in the BIOS" if is_locked else "an application can own it"
    if zone.is_package:
        return "energy only, no limits (AMD?)"
    return "a second view; left alone" if zone.mmio else "not a package; left alone"

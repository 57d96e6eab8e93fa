import errno
from pathlib import Path
from typing import Annotated, Any

import typer

from boostd.cli.common.options import DEFAULT_SYSFS, SysfsOption
from boostd.cli.common.output import JsonFlag, console, print_json, table, warn
from boostd.errors import BoostdError, InputError
from boostd.power import LockedError, Sysfs, Zone, package_cpus, sole_writer, survey
from boostd.power.devices import Devices
from boostd.power.diagnosis import no_packages
from boostd.power.nvidia.nvml import has_library
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import whole
from boostd.power.topology import cpu_list
from boostd.power.zones import LONG_TERM, SHORT_TERM

_WATTS = ("long_term_watts", "short_term_watts", "rated_watts")
_GPU_WATTS = ("least_watts", "limit_watts", "enforced_watts", "default_watts")


def command(
    sysfs: SysfsOption = DEFAULT_SYSFS,
    json: JsonFlag = False,
    config_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="List the devices that it would use."),
    ] = None,
) -> None:
    """List the powercap zones and the GPUs, and which of them an application can own."""
    if config_path is None:
        _show(Sysfs(sysfs), json, with_gpus=is_simulated(sysfs) or has_library())
        return
    if sysfs != DEFAULT_SYSFS:
        raise InputError("--sysfs stands in for a config. Leave it out with -c.")
    from boostd.daemon.config.file import load_config  # slow to import, and seldom needed
    from boostd.daemon.host.hardware import devices_to_look_at

    with devices_to_look_at(config := load_config(config_path)) as files:
        _show(files, json, with_gpus=config.power.gpus != "none")


def _show(files: Sysfs, json: bool, *, with_gpus: bool) -> None:
    found, devices, simulated = survey(files), Devices(files), is_simulated(files.root)
    gpus = devices.gpus.describe() if with_gpus else []
    for fault in devices.gpu_faults() if with_gpus and (gpus or not simulated) else ():
        warn(str(fault))
    if not found.zones and not gpus:
        raise BoostdError(str(no_packages(files, found)))
    for folder, error in found.unreadable.items():
        warn(f"{folder} cannot be read: {error.strerror}.")
    rows = [_describe(files, zone) for zone in found.zones]
    if json:
        print_json({"simulated": simulated, "zones": rows, "gpus": gpus})
        return
    if rows:
        _print_zones(rows, simulated)
    if gpus:
        _print_gpus(gpus, simulated)


def _print_zones(rows: list[dict[str, Any]], simulated: bool) -> None:
    headers = ("Zone", "Folder", "CPUs", ">Long-term W", ">Short-term W", ">Rated W", "Enabled", "Use")
    listing = table(*headers, title="SIMULATED zones" if simulated else None)
    for row in rows:
        watts = ("-" if row[key] is None else f"{row[key]:g}" for key in _WATTS)
        name = f"  {row['name']}" if row["parent"] else row["name"]
        listing.add_row(
            name, row["folder"], row["cpus"], *watts, "yes" if row["enabled"] else "no", row["use"]
        )
    console().print(listing)


def _print_gpus(rows: list[dict[str, Any]], simulated: bool) -> None:
    """Not a table, which would break a UUID that is to be copied."""
    for row in rows:
        least, limit, enforced, default = (f"{row[key]:g} W" for key in _GPU_WATTS)
        held = "" if enforced == limit else f", held to {enforced}"
        persistence = "on" if row["persistent"] else "OFF"
        print(f"{row['name']}  {row['address']}  {'SIMULATED' if simulated else row['model']}")
        print(f"  limit {limit}{held}; default {default}; lowest {least}; persistence {persistence}")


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

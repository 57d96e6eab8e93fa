"""Divides what each device drew between two rounds among those who ran on it. A pure function."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple


class DeviceUse(NamedTuple):
    """One application on one device."""

    part: float
    """As the plan has it, which is an average over some rounds."""
    cpu_seconds: float | None = None
    """What it ran there between the two rounds. None where that is not known."""


def divide_energy(joules: float, present: Mapping[str, DeviceUse]) -> dict[str, float]:
    """Those whose CPU time is known pool their parts, and divide the pool by that time."""
    timed = {key: one.cpu_seconds for key, one in present.items() if one.cpu_seconds is not None}
    parts = {key: one.part for key, one in present.items()}
    if (all_seconds := sum(timed.values())) > 0:
        pool = sum(parts[key] for key in timed)
        parts |= {key: pool * seconds / all_seconds for key, seconds in timed.items()}
    whole = sum(parts.values())
    return {key: joules * part / whole for key, part in parts.items()}


def by_device(uses: Mapping[str, Mapping[str, DeviceUse]]) -> dict[str, dict[str, DeviceUse]]:
    """From each application's devices to each device's applications."""
    devices: defaultdict[str, dict[str, DeviceUse]] = defaultdict(dict)
    for key, on_devices in uses.items():
        for device, use in on_devices.items():
            devices[device][key] = use
    return devices

"""The rooms that the demos in watts play."""

from dataclasses import replace

import numpy as np

from boostd.lab.curves import SimulatedRoom, Worker
from boostd.lab.curves.room_builder import RoomBuilder
from boostd.power.nvidia.simulated import gpu_name

# Within the simulated firmware's own limits, since the daemon warns of caps above those.
_PACKAGE_WATTS = (45, 165)
_SECONDS, _PAIRS = 600, 6
BUDGET_HEIGHT = 0.3
"""How far up their ranges the budget lets all devices go."""


def unlike_jobs(*, in_racks: bool) -> SimulatedRoom:
    """Ten jobs on twelve packages: in one host, or in two racks of three hosts with a limit each."""
    build = RoomBuilder(np.random.default_rng(0), _SECONDS, "phased", None)
    own = _add_devices(build, 0, in_racks=in_racks)
    build.add_job(own[:4], name="large", barrier=True)
    build.add_job(own[4:6], name="pair", barrier=False)
    build.add_job([own[6], Worker(own[7], load=0)], name="half-idle")
    for number, package in enumerate(own[8:10], start=1):
        build.add_job([package], name=f"single-{number}")
    # The daemon divides a package equally among named applications whose processes it does not know.
    for word, package, count in (("half", own[10], 2), ("third", own[11], 3)):
        for number in range(1, count + 1):
            build.add_job([Worker(package, 1 / count)], name=f"{word}-{number}")
    return build.room()


def gpu_jobs(*, in_racks: bool) -> SimulatedRoom:
    """Six jobs with two packages and a GPU each, in one host or in two racks."""
    build = RoomBuilder(np.random.default_rng(0), _SECONDS, "phased", None)
    own = _add_devices(build, 1, in_racks=in_racks)
    packages, gpus = ([n for n in own if build.devices[n].kind == kind] for kind in ("package", "gpu"))
    for number, gpu in enumerate(gpus):
        build.add_job([*packages[2 * number : 2 * number + 2], gpu], name=f"train-{number + 1}", barrier=True)
        build.devices[gpu] = replace(build.devices[gpu], name=gpu_name(number * (not in_racks)))
    return build.room()


def _add_devices(build: RoomBuilder, gpus_a_pair: int, *, in_racks: bool) -> list[int]:
    """Six pairs of packages, each with so many GPUs."""
    if not in_racks:
        return build.add_host(2 * _PAIRS, gpus_a_pair * _PAIRS, _PACKAGE_WATTS)
    own = [device for _ in range(_PAIRS) for device in build.add_host(2, gpus_a_pair, _PACKAGE_WATTS)]
    build.add_limit("rack-1", own[: len(own) // 2], BUDGET_HEIGHT - 0.02)
    build.add_limit("rack-2", own[len(own) // 2 :], BUDGET_HEIGHT + 0.2)
    return own

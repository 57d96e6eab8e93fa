"""The shapes that jobs have on real machines. Each is a family of rooms, and a seed picks one."""

from collections.abc import Callable, Sequence

import numpy as np

from boostd.errors import InputError
from boostd.formats import Curves
from boostd.lab.curves.generator import SERVER_KINDS, log_uniform
from boostd.lab.curves.room import SimulatedRoom, Worker
from boostd.lab.curves.room_builder import RoomBuilder

_CORES = 32
_JOB_CORES = (1, 1, 2, 4, 8, 8, 16, 16, 24)
_MOST_SECONDS_OF_CHURN = 50_000


def _twelve(build: RoomBuilder) -> None:
    for package in build.add_packages(12):
        build.add_job([package])


def _sizes(build: RoomBuilder) -> None:
    large = int(build.random.choice([6, 8, 16, 32, 64]))
    for size in (large, large // 2, 4, 2, 2):
        build.add_job(build.add_packages(size))
    small = build.add_packages(6)
    for package in small[:5]:
        build.add_job([package])
    _share(build, small[5:])


def _shared(build: RoomBuilder) -> None:
    packages = build.add_packages(8)
    build.add_job(packages[:2])
    _share(build, packages[2:])


def _barriers(build: RoomBuilder) -> None:
    for size in (8, 4, 4, 2, 2, 2):
        loads = build.random.uniform(build.random.choice([0.6, 0.85, 1]), 1, size)
        own = zip(build.add_packages(size), (loads / loads.max()).tolist(), strict=True)
        build.add_job([Worker(package, load=load) for package, load in own], barrier=True)


def _idle_sockets(build: RoomBuilder) -> None:
    for number in range(6):
        first, second = build.random.permutation(build.add_host()).tolist()
        build.add_job([first, Worker(second, load=number % 2)])


def _unlike(build: RoomBuilder) -> None:
    small, large = build.add_packages(8, (60, 150)), build.add_packages(8, (100, 270))
    for machine, packages in enumerate((small, large)):
        for own in (packages[:2], packages[2:3], packages[3:4]):
            build.add_job(own, machine=machine)
    build.add_job(small[4:6] + large[4:6], barrier=True)
    build.add_job(small[6:] + large[6:], barrier=False)


def _churn(build: RoomBuilder) -> None:
    if build.seconds > _MOST_SECONDS_OF_CHURN:
        raise InputError(
            f"churn would have too many jobs in {build.seconds:,.0f} s. "
            f"Simulate at most {_MOST_SECONDS_OF_CHURN:,} s."
        )
    packages = build.add_packages(12)
    for package in packages[:2]:
        build.add_job([package])
    places = [
        *([Worker(package)] for package in packages[2:6]),
        *([Worker(package), Worker(package + 1)] for package in packages[6:10:2]),
        *([Worker(package, part)] for package in packages[10:] for part in (0.25, 0.25, 0.5)),
    ]
    for workers in places:
        start = 0.0
        while start < build.seconds:
            end = start + log_uniform(build.random, (15, 120) if build.random.random() < 0.6 else (120, 2000))
            build.add_job(workers, times=(start, end), has_counter=build.random.random() < 0.8)
            start = end + log_uniform(build.random, (1, 100))


def _lone_host(build: RoomBuilder) -> None:
    first, second = build.add_host()
    build.add_job([first])
    if build.random.random() < 0.6:
        build.add_job([second])
    else:
        _share(build, [second])


def _racks(build: RoomBuilder) -> None:
    racks = [build.add_packages(8) for _ in range(3)]
    for number, rack in enumerate(racks, start=1):
        build.add_limit(f"rack-{number}", rack, build.random.uniform(0.3, 0.85))
    build.add_limit("supply", racks[0][:2], build.random.uniform(0.2, 0.6))
    for rack in racks[:2]:
        for own in (rack[:2], rack[2:4], rack[4:5], rack[5:6]):
            build.add_job(own)
    build.add_job(racks[0][6:] + racks[1][6:])
    for package in racks[2][: build.random.integers(1, 9)]:  # the rest of the third rack stands empty
        build.add_job([package])


def _gpus(build: RoomBuilder) -> None:
    for _ in range(6):
        build.add_job(build.add_host(2, int(build.random.choice([1, 1, 1, 2, 4]))), barrier=True)


def _gpus_only(build: RoomBuilder) -> None:
    gpus = build.add_host(0, 8) + build.add_host(0, 8)
    for own in np.split(np.array(gpus), [4, 6, 8, 9, 10, 11, 12, 13, 14, 15]):
        build.add_job(own.tolist(), barrier=True)


def _share(build: RoomBuilder, packages: Sequence[int]) -> None:
    """Fill packages core by core, as a scheduler does: a job may spill over, and some cores stay empty."""
    core, end = 0, _CORES * len(packages)
    while core < end:
        cores = np.arange(core, min(core + int(build.random.choice(_JOB_CORES)), end))
        if core == 0 or build.random.random() < 0.9:
            own = np.bincount(cores // _CORES, minlength=len(packages)).tolist()
            build.add_job([Worker(one, n / _CORES) for one, n in zip(packages, own, strict=True) if n])
        core += len(cores)


_SHAPES: dict[str, tuple[Callable[[RoomBuilder], None], str]] = {
    "twelve": (_twelve, "twelve jobs with a package each"),
    "sizes": (_sizes, "jobs of every size, from a few cores to as many as 64 packages"),
    "shared": (_shared, "jobs of 1 to 24 cores that share packages, beside one with a whole host"),
    "barriers": (_barriers, "jobs of 2 to 8 packages that wait for their slowest, asleep or spinning"),
    "idle-sockets": (_idle_sockets, "six jobs with a host each, three of which use only one of its sockets"),
    "unlike": (_unlike, "hosts with 150 W and with 270 W packages, and jobs that span both"),
    "churn": (_churn, "jobs that come and go, most of them within two minutes"),
    "lone-host": (_lone_host, "one host with two sockets"),
    "racks": (_racks, "three racks with a limit each, one partly empty, and a job that spans two"),
    "gpus": (_gpus, "six jobs that each use two packages and up to four GPUs"),
    "gpus-only": (_gpus_only, "jobs of 1 to 4 GPUs, on hosts whose packages are not managed"),
}
SHAPES = {name: words for name, (_, words) in _SHAPES.items()}
"""What each shape is, in words."""


def make_room(
    shape: str, seed: int, seconds: float, curves: Sequence[Curves] | None = None, kind: str | None = None
) -> SimulatedRoom:
    """Jobs take their curves from `curves`, or else generate them. Seeds in a row take the kinds in turn."""
    if shape not in _SHAPES:
        raise InputError(f'there is no shape "{shape}". Choose one of: {", ".join(SHAPES)}.')
    number = list(_SHAPES).index(shape)
    kind = kind or SERVER_KINDS[(seed + number) % len(SERVER_KINDS)]
    builder = RoomBuilder(np.random.default_rng([seed, number, 3]), seconds, kind, curves)
    _SHAPES[shape][0](builder)
    return builder.room()

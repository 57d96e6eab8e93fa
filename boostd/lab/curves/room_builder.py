"""Puts a room together host by host and job by job, from generated curves or from a file's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boostd.errors import InputError
from boostd.formats import Curves
from boostd.lab.curves.generator import generator, log_uniform
from boostd.lab.curves.gpu_jobs import GPU_WATTS, PACKAGE_WATTS, gpu_job
from boostd.lab.curves.room import (
    DeviceKind,
    RoomDevice,
    RoomJob,
    RoomLimit,
    SimulatedRoom,
    Worker,
    listed_range,
)

_PACKAGE_RANGES = ((35, 125), (45, 165), (60, 200))
_GPU_RANGES = ((100, 250), (100, 300), (150, 400))
# Like parts differ in how far the same watts take them.
_SILICON = (0.9, 1.0)
_PHASES, _PHASE_SECONDS, _STRETCHES = 3, (20, 200), 60


class RoomBuilder:
    """`listed` curves are those of the GPUs if the room has any, and otherwise those of the packages."""

    def __init__(
        self, random: np.random.Generator, seconds: float, kind: str, listed: Sequence[Curves] | None
    ) -> None:
        self.random, self.seconds = random, seconds
        self.devices: list[RoomDevice] = []
        self.limits: list[RoomLimit] = []
        self._jobs: list[RoomJob] = []
        if listed and len(set(listed_range(listed))) == 1:
            raise InputError(f"the curves list only one cap, {listed[0].watts[0]:g} W. Give at least two.")
        self._listed, self._unused = listed, list[Curves]()
        self._in_phases = random.random() < 0.5
        self._machines = [
            generator(kind, int(seed), vary_range=False) for seed in random.integers(2**31, size=2)
        ]
        self._gpu_machine = generator("gpu", int(random.integers(2**31)), vary_range=False)
        self._package_range = _PACKAGE_RANGES[random.integers(len(_PACKAGE_RANGES))]
        self._gpu_range = _GPU_RANGES[random.integers(len(_GPU_RANGES))]
        self._idle_share = random.uniform(0.5, 0.95)
        self._host_count = 0

    def add_host(
        self, packages: int = 2, gpus: int = 0, range_watts: tuple[float, float] | None = None
    ) -> list[int]:
        """Returns the numbers of its devices, packages first."""
        self._host_count += 1
        first = len(self.devices)
        for number in range(packages):
            self._add_device("package", number, range_watts, is_listed=not gpus)
        for number in range(gpus):
            self._add_device("gpu", number, None, is_listed=True)
        return list(range(first, len(self.devices)))

    def add_packages(self, count: int, range_watts: tuple[float, float] | None = None) -> list[int]:
        """On new two-socket hosts."""
        hosts = (self.add_host(min(left, 2), 0, range_watts) for left in range(count, 0, -2))
        return [device for host in hosts for device in host]

    def add_job(
        self,
        workers: Sequence[Worker | int],
        *,
        name: str | None = None,
        barrier: bool | None = None,
        machine: int = 0,
        has_counter: bool = True,
        times: tuple[float, float] = (0, math.inf),
    ) -> None:
        """A number stands for the whole of that device. Jobs of one `machine` have their shelf at one cap."""
        own = [one if isinstance(one, Worker) else Worker(int(one)) for one in workers]
        name = name or f"job-{len(self._jobs) + 1:02}"
        kinds = {self.devices[one.device].kind for one in own}
        curves = self._curves(name, kinds, machine, min(times[1], self.seconds) - times[0])
        barrier = self.random.random() < 0.5 if barrier is None else barrier
        spins = self.random.random() < 0.4
        self._jobs.append(RoomJob(name, curves, own, barrier, spins, has_counter, *times))

    def add_limit(self, name: str, devices: Sequence[int], height: float) -> None:
        """A limit on these devices' hosts that lets every device go so far up its range, from 0 to 1."""
        own = [self.devices[number] for number in devices]
        watts = round(sum(one.base_watts + height * (one.boost_watts - one.base_watts) for one in own))
        self.limits.append(RoomLimit(name, tuple(dict.fromkeys(one.host for one in own)), watts))

    def room(self) -> SimulatedRoom:
        return SimulatedRoom(self.devices, self._jobs, self.limits, pools_watts=self.random.random() < 2 / 3)

    def _add_device(
        self, kind: DeviceKind, number: int, range_watts: tuple[float, float] | None, *, is_listed: bool
    ) -> None:
        if is_listed and self._listed:
            low, high = usual_range = listed_range(self._listed)
        else:
            low, high = (GPU_WATTS if kind == "gpu" else PACKAGE_WATTS)[[0, -1]].tolist()
            usual_range = self._gpu_range if kind == "gpu" else self._package_range
        base_watts, boost_watts = range_watts or usual_range
        idle_watts = base_watts * self._idle_share * (0.5 if kind == "gpu" else 1)
        curve_watts = (low, low + (high - low) * self.random.uniform(*_SILICON))
        host, name = f"host-{self._host_count}", f"{kind}-{number}"
        self.devices.append(RoomDevice(host, name, base_watts, boost_watts, kind, idle_watts, curve_watts))

    def _curves(
        self, name: str, kinds: set[DeviceKind], machine: int, seconds: float
    ) -> dict[DeviceKind, Curves]:
        if len(kinds) > 1:
            on_gpus, on_packages = gpu_job(name, self.random)
            return {"gpu": self._from_file(name) if self._listed else on_gpus, "package": on_packages}
        (kind,) = kinds
        generate = self._gpu_machine if kind == "gpu" else self._machines[machine]
        return {kind: self._from_file(name) if self._listed else generate(name, len(self._jobs), seconds)}

    def _from_file(self, name: str) -> Curves:
        """A sweep lists no tasks, so it gets a pace, and in half of the rooms two more sweeps as phases."""
        random, first = self.random, self._next_listed()
        if np.isfinite(first.tasks).all() or len(first.tasks) > 1:
            return replace(first, app=name)
        sweeps = [first, *(self._next_listed() for _ in range((_PHASES - 1) * self._in_phases))]
        watts = np.unique(np.concatenate([one.watts for one in sweeps]))
        speed = np.array([np.interp(watts, one.watts, one.speed[0] / one.speed[0, -1]) for one in sweeps])
        draws = [one.speed * np.nan if one.drawn_watts is None else one.drawn_watts for one in sweeps]
        drawn_watts = np.array([np.interp(watts, s.watts, d[0]) for s, d in zip(sweeps, draws, strict=True)])
        phase = random.integers(len(sweeps), size=_STRETCHES)
        paces = (log_uniform(random, (5, 300)) * random.lognormal(0, 0.6, len(sweeps)))[phase]
        tasks = np.ceil(paces * log_uniform(random, _PHASE_SECONDS) * random.lognormal(0, 0.4, _STRETCHES))
        return Curves(name, tasks, watts, paces[:, None] * speed[phase], drawn_watts[phase])

    def _next_listed(self) -> Curves:
        """In a random order, and none twice until all have been used."""
        assert self._listed, "only a room with listed curves asks"
        if not self._unused:
            self._unused = [self._listed[number] for number in self.random.permutation(len(self._listed))]
        return self._unused.pop()

"""A simulated machine room: its devices, the jobs on them, and the limits over them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Bools, Floats, Ints
from boostd.formats import Curves
from boostd.planning.limit_tree import BUDGET, LimitTree
from boostd.words import counted

DeviceKind = Literal["package", "gpu"]


@dataclass(frozen=True)
class RoomDevice:
    host: str
    name: str
    base_watts: float
    boost_watts: float
    kind: DeviceKind = "package"
    idle_watts: float = 0.0
    curve_watts: tuple[float, float] | None = None
    """The caps in a job's curves that base and boost stand for. None: the curves are in its own watts."""

    @property
    def to_curve_watts(self) -> tuple[float, float]:
        """The scale and the offset that turn its watts into those of the curves."""
        if self.curve_watts is None:
            return 1.0, 0.0
        low, high = self.curve_watts
        scale = (high - low) / (self.boost_watts - self.base_watts)
        return scale, low - scale * self.base_watts


@dataclass(frozen=True)
class Worker:
    """A job on one device."""

    device: int
    part: float = 1.0
    """Of the device's cores."""
    load: float = 1.0
    """Its work, over that of the job's busiest worker. At 0 the job holds the device and leaves it idle."""


@dataclass(frozen=True, eq=False)
class RoomJob:
    name: str
    curves: Mapping[DeviceKind, Curves]
    """The first gives the tasks and the pace. Another multiplies it by its own pace, over its highest."""
    workers: Sequence[Worker]
    barrier: bool = False
    """The slowest device of each kind sets the pace. Otherwise the workers' paces add up."""
    spins: bool = False
    """Its packages draw as much while they wait as while they work."""
    has_counter: bool = True
    start_seconds: float = 0.0
    end_seconds: float = math.inf

    @property
    def counted_curves(self) -> Curves:
        return next(iter(self.curves.values()))


@dataclass(frozen=True)
class RoomLimit:
    name: str
    hosts: tuple[str, ...]
    watts: float


@dataclass(frozen=True, eq=False)
class SimulatedRoom:
    devices: Sequence[RoomDevice]
    jobs: Sequence[RoomJob]
    limits: Sequence[RoomLimit] = ()
    """Under the budget. They nest, and an outer one comes before those inside it."""
    pools_watts: bool = True
    """What one job leaves of a package's cap speeds up its neighbours. Not so if all peak together."""

    @cached_property
    def base_watts(self) -> Floats:
        return np.array([device.base_watts for device in self.devices], dtype=np.float64)

    @cached_property
    def boost_watts(self) -> Floats:
        return np.array([device.boost_watts for device in self.devices], dtype=np.float64)

    @cached_property
    def limited_devices(self) -> list[Ints]:
        """For each limit, the devices under it."""
        return [np.flatnonzero([one.host in limit.hosts for one in self.devices]) for limit in self.limits]

    @cached_property
    def tree(self) -> LimitTree:
        parents, innermost = [-1], dict[str, int]()
        for number, limit in enumerate(self.limits, start=1):
            parents.append(innermost.get(limit.hosts[0], 0))
            innermost |= dict.fromkeys(limit.hosts, number)
        return LimitTree((BUDGET, *(limit.name for limit in self.limits)), parents, innermost)

    @cached_property
    def is_one_each(self) -> bool:
        """Each job has the device of its own number to itself, throughout."""
        return len(self.jobs) == len(self.devices) and all(
            list(job.workers) == [Worker(number)] and (job.start_seconds, job.end_seconds) == (0, math.inf)
            for number, job in enumerate(self.jobs)
        )

    @property
    def devices_in_words(self) -> str:
        kinds = Counter("GPU" if device.kind == "gpu" else device.kind for device in self.devices)
        return " and ".join(counted(count, kind) for kind, count in kinds.items())

    def budget_watts(self, height: float) -> float:
        """The budget that puts every device so far up its range, from 0 to 1, to the nearest watt."""
        return float(round(self.base_watts.sum() + height * (self.boost_watts - self.base_watts).sum()))

    def running_at(self, seconds: ArrayLike) -> Bools:
        """A column for each job."""
        starts, ends = self._times
        at = np.asarray(seconds)[..., None]
        return np.asarray((starts <= at) & (at < ends))

    def job_means(self, by_device: Floats) -> Floats:
        """From a column for each device to one for each job, with the mean over its devices."""
        means = [by_device[..., [one.device for one in job.workers]].mean(axis=-1) for job in self.jobs]
        return np.stack(means, axis=-1)

    def profiles(self) -> dict[str, Curves]:
        """Each job's curves on its first device, in that device's watts."""
        profiles = {}
        for job in self.jobs:
            device = self.devices[job.workers[0].device]
            own, (scale, offset) = job.curves[device.kind], device.to_curve_watts
            drawn_watts = None if own.drawn_watts is None else (own.drawn_watts - offset) / scale
            profiles[job.name] = replace(own, watts=(own.watts - offset) / scale, drawn_watts=drawn_watts)
        return profiles

    def level_split(self, budget_watts: float, ask_watts: Floats | None = None) -> Floats:
        """Every device equally far up its range, but no higher than its ask or its limits allow."""
        base, span = self.base_watts, self.boost_watts - self.base_watts
        heights = np.ones(len(base)) if ask_watts is None else np.clip((ask_watts - base) / span, 0, 1)
        for limit, own in zip(self.limits[::-1], self.limited_devices[::-1], strict=True):
            heights[own] = _levelled(heights[own], span[own], limit.watts - base[own].sum())
        return base + span * _levelled(heights, span, budget_watts - base.sum())

    def excess_watts(self, cap_watts: Floats, budget_watts: float) -> float:
        """The most by which any row of caps passes the budget or a limit."""
        over = [cap_watts.sum(axis=-1) - budget_watts]
        for limit, own in zip(self.limits, self.limited_devices, strict=True):
            over.append(cap_watts[..., own].sum(axis=-1) - limit.watts)
        return float(np.max(over))

    @cached_property
    def _times(self) -> Floats:
        return np.array([(job.start_seconds, job.end_seconds) for job in self.jobs]).T


def one_each(curves: Sequence[Curves], kind: DeviceKind = "package") -> SimulatedRoom:
    """One host with a device for each application. The lowest and the highest listed caps are its range."""
    ends = listed_range(curves)
    return SimulatedRoom(
        [RoomDevice("host", f"{kind}-{number}", *ends, kind) for number in range(len(curves))],
        [RoomJob(own.app, {kind: own}, [Worker(number)]) for number, own in enumerate(curves)],
    )


def listed_range(curves: Sequence[Curves]) -> tuple[float, float]:
    return float(min(own.watts[0] for own in curves)), float(max(own.watts[-1] for own in curves))


def _levelled(heights: Floats, span_watts: Floats, spare_watts: float) -> Floats:
    """These heights, cut off at the one level that `spare_watts` pays for."""
    order = heights.argsort()
    levels, spans = np.append(0, heights[order]), span_watts[order]
    costs = np.append(0, (np.diff(levels) * spans[::-1].cumsum()[::-1]).cumsum())
    return np.minimum(heights, float(np.interp(spare_watts, costs, levels)))

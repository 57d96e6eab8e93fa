"""Simulated jobs that follow curves: given their devices' caps and seconds, they advance, count and draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Bools, Floats, Ints
from boostd.formats import Curves
from boostd.lab.curves.curve_tables import CurveTables, ListedPlace, read
from boostd.lab.curves.room import SimulatedRoom, one_each

# A task that ends exactly on a round's edge must not be lost to rounding.
_ROUNDING = 1e-7
_INSTANT_SECONDS = 1e-12
# Each pass hands on the watts of the jobs whose need the last one met. Few are left after three.
_POOLING_PASSES = 3
# A GPU whose packages starve it draws less, but not in proportion, since its clocks stay up between kernels.
_STARVED_DRAW_EXPONENT = 0.5


class _Played(NamedTuple):
    stretch: Ints
    tasks_left: Floats
    tasks: Floats
    work_seconds: Floats
    worker_joules: Floats
    """Above what the worker's part of its device draws when idle."""


class CurveWorkload:
    """Stretches run in order, and start again at the end. Plain curves get one package each.

    Caps and draws follow the order of the room's devices, and everything else that of its jobs.
    A job's workers on one kind of device are a team, and follow one set of curves.
    """

    def __init__(self, room: SimulatedRoom | Sequence[Curves]) -> None:
        room = room if isinstance(room, SimulatedRoom) else one_each(room)
        teams = [(number, job, kind) for number, job in enumerate(room.jobs) for kind in job.curves]
        workers = [
            (number, team, one.device, one.part, one.load, job.barrier, job.spins)
            for team, (number, job, kind) in enumerate(teams)
            for one in job.workers
            if room.devices[one.device].kind == kind and one.load > 0
        ]
        columns = (np.array(column) for column in zip(*workers, strict=True))
        self._job, self._team, self._device, self._part, self._load, self._barrier, self._spins = columns
        self._is_gpu = np.array([device.kind == "gpu" for device in room.devices])[self._device]
        self._tables = CurveTables([job.curves[kind] for _, job, kind in teams])
        self._first_worker = self._team.searchsorted(np.arange(len(teams)))
        self._first_team = self._team[self._job.searchsorted(np.arange(len(room.jobs)))]
        capacity = self._part * self._load * room.boost_watts[self._device]
        self._share_of_team = capacity / np.bincount(self._team, capacity)[self._team]
        self._is_one_worker_each = len(workers) == len(room.jobs)
        self._has_parts, self._pools_watts = bool((self._part < 1).any()), room.pools_watts

        self._idle_watts = np.array([device.idle_watts for device in room.devices])
        self._scale, self._offset = np.array([one.to_curve_watts for one in room.devices])[self._device].T

        self.stretches: Ints = np.zeros(len(room.jobs), dtype=np.int64)
        """How many each job has finished."""
        self._tasks_left = self._tables.tasks[self._counted_rows(self.stretches)]
        self._tasks = np.zeros(len(room.jobs))
        self.running: Bools = room.running_at(0)
        """The others stand still, and draw nothing."""
        self.work_seconds: Floats = np.zeros(len(room.jobs))
        """How long the work done so far would have taken at the highest caps."""

    @property
    def tasks(self) -> Floats:
        """Whole tasks completed, as a counter shows them."""
        return np.floor(self._tasks + _ROUNDING)

    def advance(self, seconds: float, cap_watts: ArrayLike, pace: Floats | float = 1.0) -> Floats:
        """Run for so long, with speeds multiplied by `pace`. Returns the mean draws, NaN where not listed."""
        caps = np.zeros(len(self._idle_watts)) + np.asarray(cap_watts, dtype=np.float64)
        seconds, felt_watts = max(seconds, _INSTANT_SECONDS), self._felt_watts(caps)
        played = self._play(seconds, felt_watts, None, pace)
        self.stretches, self._tasks_left = played.stretch, played.tasks_left
        self._tasks = self._tasks + played.tasks
        self.work_seconds = self.work_seconds + played.work_seconds
        return self._mean_draws(played, seconds, caps, felt_watts)

    def draws_at(self, cap_watts: Floats) -> Floats:
        """What the devices would draw just now, under each row of caps. Nothing advances."""
        felt_watts = self._felt_watts(cap_watts)
        played = self._play(_INSTANT_SECONDS, felt_watts, None, 1.0)
        return self._mean_draws(played, _INSTANT_SECONDS, cap_watts, felt_watts)

    def work_in(self, seconds: float, cap_watts: Floats, unit_watts: Floats) -> Floats:
        """The work that each row of caps would do, in seconds at `unit_watts`. Nothing advances."""
        unit = self._place(self._felt_watts(unit_watts))
        return self._play(seconds, self._felt_watts(cap_watts), unit, 1.0).work_seconds

    def _play(
        self, seconds: float, felt_watts: Floats, unit: ListedPlace | None, pace: Floats | float
    ) -> _Played:
        """With a `unit`, the work is counted at those caps, and the energy is not counted."""
        tables, place = self._tables, self._place(felt_watts)
        tasks, work_seconds = np.zeros((2, *felt_watts.shape[:-1], len(self._tasks)))
        joules = np.zeros(place.past.shape)
        stretch, tasks_left = self.stretches + tasks.astype(np.int64), self._tasks_left + tasks
        seconds_left = seconds * self.running + tasks
        while seconds_left.any():
            rows = tables.rows(self._team, stretch[..., self._job])
            relative, busy = self._paces(rows, place)
            speed = tables.top_speed[self._counted_rows(stretch)] * relative * pace
            ends = (tasks_left / speed <= seconds_left) & self.running
            spent = np.minimum(tasks_left / speed, seconds_left)
            tasks += speed * spent
            if unit is None:
                drawn_watts = (read(tables.drawn_watts, rows, place) - self._offset) / self._scale
                joules += (drawn_watts - self._idle_watts[self._device]) * busy * spent[..., self._job]
            work_seconds += spent * pace * relative / (1 if unit is None else self._paces(rows, unit)[0])
            seconds_left = seconds_left - spent
            stretch = stretch + ends
            tasks_left = np.where(
                ends, tables.tasks[self._counted_rows(stretch)], np.maximum(tasks_left - speed * spent, 0)
            )
        return _Played(stretch, tasks_left, tasks, work_seconds, self._part * joules)

    def _mean_draws(self, played: _Played, seconds: float, cap_watts: Floats, felt_watts: Floats) -> Floats:
        drawn_watts = self._idle_watts + self._by_device(played.worker_joules) / seconds
        # Watts were handed on as things stood at the start, and the job that left them may have woken since.
        return np.asarray(np.where(felt_watts > cap_watts, np.minimum(drawn_watts, cap_watts), drawn_watts))

    def _paces(self, rows: Ints, place: ListedPlace) -> tuple[Floats, Floats | float]:
        """Each job's pace, over that at the highest caps, and the share of the time that a worker draws."""
        own = read(self._tables.relative_speed, rows, place)
        if self._is_one_worker_each:
            return own, 1.0
        slowest = np.minimum.reduceat(own / self._load, self._first_worker, axis=-1)
        added = np.add.reduceat(own * self._share_of_team, self._first_worker, axis=-1)
        team = np.where(self._barrier[self._first_worker], slowest, added)
        job = np.multiply.reduceat(team, self._first_team, axis=-1)
        own_team = team[..., self._team]
        busy = self._load * np.where(self._barrier, own_team / own, 1)
        starved = np.minimum(job[..., self._job] / own_team, 1) ** _STARVED_DRAW_EXPONENT
        return job, np.where(self._is_gpu, busy * starved, np.where(self._spins, 1, busy))

    def _felt_watts(self, cap_watts: Floats) -> Floats:
        """The cap that would hold a full package to the same clock: empty cores and met needs raise it."""
        if not self._has_parts:
            return cap_watts
        part = self._part * self.running[self._job]
        rows = self._tables.rows(self._team, self.stretches[self._job])
        listed_need_watts = self._tables.need_watts[rows] if self._pools_watts else np.inf
        need_watts = (listed_need_watts - self._offset) / self._scale
        room_watts, felt_watts = cap_watts - self._idle_watts * (1 - self._by_device(part)), cap_watts
        for _ in range(_POOLING_PASSES):
            own = felt_watts[..., self._device]
            unused_watts = room_watts - self._by_device(part * np.minimum(own, need_watts))
            held = self._by_device(part * (own < need_watts))
            felt_watts = felt_watts + np.where(held > 0, np.maximum(unused_watts, 0) / (held + 1e-12), 0)
        return felt_watts

    def _by_device(self, by_worker: Floats) -> Floats:
        sums = np.zeros((*by_worker.shape[:-1], len(self._idle_watts)))
        np.add.at(sums.T, self._device, by_worker.T)
        return sums

    def _place(self, felt_watts: Floats) -> ListedPlace:
        return self._tables.place(self._team, self._offset + self._scale * felt_watts[..., self._device])

    def _counted_rows(self, stretch: Ints) -> Ints:
        return self._tables.rows(self._first_team, stretch)

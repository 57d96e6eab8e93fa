"""What the plan is compared with. They share no code with the allocator, so that they can judge it."""

from collections import defaultdict

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice import GroupLadders, Limits, Round, Utilitarian
from boostd.lab.curves.loop import CurveRun, RoundReadings, play
from boostd.lab.curves.scenario import CurveScenario
from boostd.lab.curves.workload import CurveWorkload

_UNUSED_BELOW, _TARGET_USE = 0.88, 0.85
_ROUNDING = 1e-9


def even(scenario: CurveScenario) -> CurveRun:
    return play(scenario, lambda _seen, _workload: scenario.even_watts)


def demand(scenario: CurveScenario) -> CurveRun:
    """A device that left much of its cap unused asks for a little over its draw. Others share the rest."""

    def choose(seen: RoundReadings, _workload: CurveWorkload) -> Floats:
        is_unused = seen.drawn_watts < _UNUSED_BELOW * seen.cap_watts
        ask_watts = np.where(is_unused, seen.drawn_watts / _TARGET_USE, np.inf)
        return scenario.room.level_split(scenario.budget_watts, ask_watts)

    return play(scenario, choose)


def oracle(scenario: CurveScenario) -> CurveRun:
    """LinearGreedy, told the coming round's work at every step, in seconds at the even split.

    It is not told of noise or of the wait, it looks no further ahead, and it weighs each group of devices
    with the others as they were. So it is a yardstick, and not a bound.
    """
    if (scenario.even_watts >= scenario.room.boost_watts).all():
        return even(scenario)
    return play(scenario, _Oracle(scenario).choose)


class _Oracle:
    def __init__(self, scenario: CurveScenario) -> None:
        self._scenario, self._cap_watts = scenario, scenario.even_watts
        self._work, self._rounds = np.zeros((2, len(scenario.room.jobs)))
        self._groups: _Groups | None = None

    def choose(self, seen: RoundReadings, workload: CurveWorkload) -> Floats:
        scenario = self._scenario
        if self._groups is None or (self._groups.running != seen.running).any():
            self._groups = _Groups(scenario, seen.running)
        groups, seconds = self._groups, scenario.round_seconds
        tried_watts = np.where(groups.in_batch[:, None], groups.rung_watts, self._cap_watts)
        work = workload.work_in(seconds, tried_watts, scenario.even_watts)
        # A job's first round has nothing to be measured against but itself.
        mean_work = self._work / np.maximum(self._rounds, 1)
        worth = np.where(self._rounds > 0, work / (mean_work + _ROUNDING), np.log(work + _ROUNDING))
        self._cap_watts = groups.best_caps(scenario.sizes * (worth - worth.min(axis=1, keepdims=True)))
        self._work += workload.work_in(seconds, self._cap_watts, scenario.even_watts)
        self._rounds += seen.running
        return self._cap_watts


class _Groups:
    """Devices of one kind that the same jobs keep busy. Groups with no job in common make a batch."""

    def __init__(self, scenario: CurveScenario, running: Bools) -> None:
        room, step_watts, self.running = scenario.room, scenario.step_watts, running
        jobs_on = defaultdict(set)
        for number in np.flatnonzero(running).tolist():
            for worker in room.jobs[number].workers:
                if worker.load:
                    jobs_on[worker.device].add(number)
        keys = [(device.kind, frozenset(jobs_on[number])) for number, device in enumerate(room.devices)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self._of_device = np.array([numbers[key] for key in keys])
        self._batches = _batches([jobs for _, jobs in numbers])
        self.in_batch: Bools = self._batches[self._of_device] == np.unique(self._batches)[:, None]
        stakes = [(group, job) for (_, jobs), group in numbers.items() for job in jobs]
        self._stake_groups, self._stake_jobs = np.array(stakes, dtype=np.int64).reshape(-1, 2).T

        span_watts, widest_watts = room.boost_watts - room.base_watts, np.zeros(len(numbers))
        np.maximum.at(widest_watts, self._of_device, span_watts)
        self._tops = np.ceil(widest_watts / step_watts - _ROUNDING).astype(np.int64)
        heights = np.minimum(np.arange(self._tops.max() + 1)[:, None] * step_watts / widest_watts, 1)
        self.rung_watts: Floats = room.base_watts + heights[:, self._of_device] * span_watts

        spare_watts = [scenario.budget_watts - room.base_watts.sum()]
        for limit, own in zip(room.limits, room.limited_devices, strict=True):
            spare_watts.append(limit.watts - room.base_watts[own].sum())
        steps = np.maximum(np.array(spare_watts) / step_watts + _ROUNDING, 0).astype(np.int64)
        self._limits = Limits(steps, np.array(room.tree.parents))
        innermost = np.array([room.tree.innermost.get(device.host, 0) for device in room.devices])
        rows, row_of_device = np.unique([self._of_device, innermost], axis=1, return_inverse=True)
        cost_watts = np.zeros((rows.shape[1], len(heights)))
        np.add.at(cost_watts, row_of_device.ravel(), (self.rung_watts - room.base_watts).T)
        self._costs = np.ceil(cost_watts / step_watts - _ROUNDING).astype(np.int64)
        self._cost_groups, self._cost_limits = rows

    def best_caps(self, worth: Floats) -> Floats:
        """`worth` is by batch, rung and job."""
        values, groups = np.zeros((len(self._tops), len(self.rung_watts))), self._stake_groups
        np.add.at(values, groups, worth[self._batches[groups], :, self._stake_jobs])
        offer = GroupLadders(
            values,
            self._costs,
            self._limits,
            tops=self._tops,
            cost_limits=self._cost_limits,
            cost_groups=self._cost_groups if len(self._costs) > len(values) else None,
        )
        names = tuple(map(str, range(len(values))))
        rungs = Utilitarian().choose(Round(names, offer, np.zeros(len(values)))).rungs
        assert rungs is not None, "ladders give rungs"
        return np.asarray(self.rung_watts[rungs[self._of_device], np.arange(len(self._of_device))])


def _batches(jobs_by_group: list[frozenset[int]]) -> Ints:
    """For each group, the first batch that holds none of its jobs."""
    taken: defaultdict[int, set[int]] = defaultdict(set)
    batches = []
    for jobs in jobs_by_group:
        batches.append(next(batch for batch in range(len(jobs_by_group)) if not taken[batch] & jobs))
        taken[batches[-1]] |= jobs
    return np.array(batches)

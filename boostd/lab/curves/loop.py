"""The closed loop at any wattage: a policy sees counts, caps and draws, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.lab.curves.scenario import CurveScenario
from boostd.lab.curves.workload import CurveWorkload
from boostd.lab.simulation.count_reporting import Reporter
from boostd.lab.simulation.loop import Outcome
from boostd.planning.facts import Plan


@dataclass(frozen=True, eq=False)
class RoundReadings:
    """What can be read at the end of a round."""

    seconds: float
    """How long it took. Zero before the first."""
    running: Bools
    """The jobs that are there for the coming round."""
    tasks: Floats
    """For each job, NaN if it has no counter."""
    cap_watts: Floats
    drawn_watts: Floats
    """Each device's means over the round. A draw is NaN if it is not known."""


@dataclass(frozen=True, eq=False)
class CurveRun(Outcome):
    cap_watts: Floats
    """A row per round and a column per device."""
    speedups: Floats
    """The seconds that each job's work would have taken at the highest caps, over those for which it ran.

    It is 1 for a job that was there for no round.
    """
    weights: Floats
    """Each job's size, times the share of the rounds for which it ran."""
    last_plan: Plan | None = None

    @property
    def score(self) -> float:
        return float(np.exp(np.average(np.log(self.speedups), weights=self.weights)))

    @property
    def moved_share(self) -> float:
        """The share of the caps that change in a round, and so have to be written."""
        return float((np.diff(self.cap_watts, axis=0) != 0).sum() / self.cap_watts.size)

    def worst_off(self, even: "CurveRun") -> tuple[int, float]:
        """The job with the least work against its own work at the even split, and that ratio."""
        ratios = np.where(self.weights > 0, self.speedups / even.speedups, np.inf)
        return int(ratios.argmin()), float(ratios.min())


Policy = Callable[[RoundReadings, CurveWorkload], Floats]
"""Chooses each device's next cap. Only the oracle looks at the workload."""


def play(scenario: CurveScenario, choose: Policy) -> CurveRun:
    """Every policy meets the same noise, so that two runs differ only by their caps."""
    room, seconds, wait_seconds = scenario.room, scenario.round_seconds, scenario.wait_seconds
    jobs, devices = len(room.jobs), len(room.devices)
    workload, random = CurveWorkload(room), np.random.default_rng([scenario.seed, 1])
    reporter = Reporter(scenario.reporting or "prompt", jobs, scenario.seed)
    counted = np.array([1 if scenario.reporting and job.has_counter else np.nan for job in room.jobs])
    running = room.running_at(seconds * np.arange(scenario.rounds + 1))

    seen = RoundReadings(0.0, running[0], 0 * counted, room.base_watts, np.full(devices, np.nan))
    caps = np.zeros((scenario.rounds, devices))
    for number in range(scenario.rounds):
        workload.running = running[number]
        caps[number] = mean_caps = choose(seen, workload)
        noise = random.standard_normal(jobs + devices) / np.sqrt(max(seconds, 1))
        pace = np.maximum(1 + scenario.speed_noise * noise[:jobs], 0.1)
        if wait_seconds and number and (caps[number] > caps[number - 1]).any():
            meanwhile, share = np.minimum(caps[number - 1], caps[number]), wait_seconds / seconds
            drawn_watts = share * workload.advance(wait_seconds, meanwhile, pace)
            drawn_watts += (1 - share) * workload.advance(seconds - wait_seconds, caps[number], pace)
            mean_caps = caps[number] + share * (meanwhile - caps[number])
        else:
            drawn_watts = workload.advance(seconds, caps[number], pace)
        drawn_watts *= 1 + scenario.draw_noise * noise[jobs:]
        tasks = reporter.report(workload.tasks, seconds) * counted
        seen = RoundReadings(seconds, running[number + 1], tasks, mean_caps, drawn_watts)
    rounds_run = running[:-1].sum(axis=0)
    speeds = np.where(rounds_run > 0, workload.work_seconds / (np.maximum(rounds_run, 1) * seconds), 1)
    return CurveRun(caps, speeds, scenario.sizes * rounds_run / scenario.rounds)

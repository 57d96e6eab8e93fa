"""Fits boostd/allocation/curves/tuning.py, on generated rooms alone, and measures what each part adds.

    python benchmarks/fit_curves.py fit --generations 6
    python benchmarks/fit_curves.py ablate

For speed, many rooms run as one through the real allocator: each is a limit of its own, with kinds of device
of its own, so that they share no watts and learn nothing from each other. benchmarks/shapes.py checks the
result on the whole plan.
"""

import argparse
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from boostd.allocation import Allocator, App, Limit, ListedDevice, Observation
from boostd.allocation.curves.tuning import TUNING
from boostd.lab.curves import CurveScenario, demand, even, make_room
from boostd.lab.curves.loop import play
from boostd.lab.curves.room import RoomLimit, SimulatedRoom

SHAPES = ("twelve", "sizes", "shared", "barriers", "idle-sockets", "unlike", "churn", "lone-host", "racks")
ROUND_SECONDS = 5
BUDGET_HEIGHTS = (0.12, 0.75)
# What the fit gives up in score: for a cap that moves every round, for each loss to a baseline, and for
# each share by which the worst off falls below the least that is wanted.
MOVE_PENALTY, LOSS_PENALTY, WORST_PENALTY, LEAST_WANTED = 0.004, 2.0, 1.0, 0.965
FIT_SEED, ABLATION_SEED = 100, 900
STEP_PER_MERIT = 150  # small, since seven directions give a noisy slope
FITTED = [field.name for field in fields(TUNING)][:15]


def generated(first_seed, shapes=SHAPES, seeds=3, rounds=600, counts="prompt"):
    """One room in three has no counts."""
    entries = []
    for seed in range(first_seed, first_seed + seeds):
        for place, shape in enumerate(shapes):
            height = np.random.default_rng([seed, len(entries)]).uniform(*BUDGET_HEIGHTS)
            counted = (seed + place) % 3 > 0
            label = f"{shape} {seed}, {height:.0%}{'' if counted else ', no counts'}"
            entries.append((label, make_room(shape, seed, rounds * ROUND_SECONDS), height, counted))
    return Rooms(entries, rounds, counts, pools_watts=first_seed % 2 == 0)


class Rooms:
    def __init__(self, entries, rounds, counts="prompt", *, pools_watts=True):
        """An entry has a label, a room, how far up the ranges its budget goes, and whether it has counts."""
        self.labels, self.room_of_job, self.room_of_device = [], [], []
        devices, jobs, limits = [], [], []
        for number, (label, room, height, counted) in enumerate(entries):
            self.labels.append(label)
            hosts = tuple(dict.fromkeys(device.host for device in room.devices))
            for limit in (RoomLimit("", hosts, room.budget_watts(height)), *room.limits):
                own = tuple(f"{number}/{host}" for host in limit.hosts)
                limits.append(RoomLimit(f"{number}/{limit.name}", own, limit.watts))
            for job in room.jobs:
                workers = [replace(worker, device=worker.device + len(devices)) for worker in job.workers]
                name, has_counter = f"{number}/{job.name}", job.has_counter and counted
                jobs.append(replace(job, name=name, workers=workers, has_counter=has_counter))
            devices += [replace(device, host=f"{number}/{device.host}") for device in room.devices]
            self.room_of_job += [number] * len(room.jobs)
            self.room_of_device += [number] * len(room.devices)
        whole = SimulatedRoom(devices, jobs, limits, pools_watts)
        self.scenario = CurveScenario(
            whole, whole.budget_watts(1), rounds=rounds, round_seconds=ROUND_SECONDS, reporting=counts
        ).with_noise_and_wait()

    @cached_property
    def even(self):
        return even(self.scenario)

    @cached_property
    def demand(self):
        return demand(self.scenario)

    def learner(self, tuning, **settings):
        room = self.scenario.room
        allocator = Allocator(replace(self.scenario.settings(), **settings), tuning=tuning)
        limits = tuple(Limit(limit.name, limit.watts, frozenset(limit.hosts)) for limit in room.limits)
        devices = [
            ListedDevice(str(number), f"{own}/{one.kind}", one.base_watts, one.boost_watts, one.host)
            for number, (own, one) in enumerate(zip(self.room_of_device, room.devices, strict=True))
        ]
        running = np.zeros(0)

        def choose(seen, _workload):
            nonlocal running
            if not np.array_equal(seen.running, running):
                running = seen.running
                allocator.take_apps(self._apps(running), devices)
            tasks = np.full(len(allocator.apps), np.nan)
            tasks[: running.sum()] = seen.tasks[running]
            observation = Observation(
                seen.seconds,
                tasks,
                np.zeros(len(tasks)),
                np.ones(len(tasks), dtype=bool),
                limits=limits,
                device_cap_watts=seen.cap_watts,
                device_drawn_watts=seen.drawn_watts,
            )
            return allocator.step(observation).devices.cap_watts

        return play(self.scenario, choose)

    def _apps(self, running):
        """The jobs that run, and then the devices that have none."""
        room = self.scenario.room
        jobs, taken = [room.jobs[number] for number in np.flatnonzero(running)], np.zeros(len(room.devices))
        for worker in (worker for job in jobs for worker in job.workers):
            taken[worker.device] += worker.part
        apps = [
            App(
                job.name,
                devices=tuple(str(worker.device) for worker in job.workers),
                parts=tuple(worker.part / taken[worker.device] for worker in job.workers),
            )
            for job in jobs
        ]
        return apps + [
            App(f"device-{number}", devices=(str(number),)) for number in np.flatnonzero(taken == 0)
        ]

    def gains(self, run):
        """Each room's log score, over that of the even split."""
        logs = np.log(run.speedups / self.even.speedups)
        return np.bincount(self.room_of_job, run.weights * logs) / np.bincount(self.room_of_job, run.weights)

    def leads(self, run):
        return self.gains(run) - np.maximum(self.gains(self.demand), 0)

    def worst_off(self, run):
        worst = np.full(len(self.labels), np.inf)
        np.minimum.at(
            worst, self.room_of_job, np.where(run.weights > 0, run.speedups / self.even.speedups, np.inf)
        )
        return worst

    def merit(self, tuning):
        """For each room."""
        run = self.learner(tuning)
        lead, shortfall = self.leads(run), np.maximum(LEAST_WANTED - self.worst_off(run), 0)
        return (
            lead
            + LOSS_PENALTY * np.minimum(lead, 0)
            - WORST_PENALTY * shortfall
            - MOVE_PENALTY * run.moved_share
        )


def fit(generations, pairs=7):
    """An evolution strategy in the constants' logs. Each generation has fresh rooms."""
    logs, random = np.log([getattr(TUNING, name) for name in FITTED]), np.random.default_rng(0)
    # Wider trials drift towards whichever side of a constant costs less to overshoot.
    spread = np.array([0.1 if name.endswith("elasticity") else 0.25 for name in FITTED])
    for generation in range(generations):
        rooms = generated(FIT_SEED + 3 * generation, rounds=400)
        # Orthogonal directions tell more than independent ones.
        directions = np.linalg.qr(random.standard_normal((len(logs), pairs)))[0].T * np.sqrt(len(logs))
        slopes = [
            (rooms.merit(_tuning(logs + step)) - rooms.merit(_tuning(logs - step))).clip(-0.05, 0.05).mean()
            / 2
            for step in directions * spread
        ]
        logs = logs + spread * np.clip(STEP_PER_MERIT * np.array(slopes) @ directions / pairs, -0.7, 0.7)
        print(f"generation {generation}: {_tuning(logs)}", flush=True)


def _tuning(logs):
    tuning = replace(
        TUNING, **{name: float(f"{x:.2g}") for name, x in zip(FITTED, np.exp(logs), strict=True)}
    )
    return replace(tuning, new_need_chance=min(tuning.new_need_chance, 1))


def ablate(shapes, seeds, rounds):
    rooms, off = generated(ABLATION_SEED, shapes, seeds, rounds), 1e-3
    counted = np.array(["no counts" not in label for label in rooms.labels])

    def report(label, run):
        leads, worst = rooms.leads(run), rooms.worst_off(run)
        means = f"{leads[counted].mean():+.1%} | {leads[~counted].mean():+.1%}"
        figures = f"{means} | {worst.mean():.3f} | {worst.min():.3f}"
        print(f"| {label} | {figures} | {run.moved_share:.0%} |", flush=True)

    print("| Over the better of even and demand | Counts | No counts | Worst off | Least | Caps moved |")
    report("The whole model", rooms.learner(TUNING))
    report("No floor", rooms.learner(TUNING, max_slowdown=1))
    for label, changes in {
        "A floor with no caution": {"caution": 0},
        "No gap under the held draw": {"most_gap": 0},
        "No shared terms": {"shared_deviation": off},
        "No own terms": {"own_deviation": off},
        "No curiosity": {"curiosity": 0, "forgiveness": 0},
        "No cost of moving": {"move_cost": 0},
    }.items():
        report(label, rooms.learner(replace(TUNING, **changes)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("fit", "ablate"))
    parser.add_argument("--generations", type=int, default=6)
    parser.add_argument("--shapes", default="twelve,shared", help="for ablate")
    parser.add_argument("--seeds", type=int, default=10, help="for ablate; ten cover every kind of curve")
    parser.add_argument("--rounds", type=int, default=300, help="for ablate")
    arguments = parser.parse_args()
    if arguments.task == "fit":
        fit(arguments.generations)
    else:
        ablate(arguments.shapes.split(","), arguments.seeds, arguments.rounds)

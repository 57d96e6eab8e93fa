"""The real daemon on shared packages that all draw their caps, so that only the counts say who gains."""

import numpy as np
import pytest

from boostd.formats import Curves
from boostd.lab.curves import CurveScenario, RoomDevice, RoomJob, SimulatedRoom, Worker, demand, even, oracle
from boostd.lab.curves.loop import play
from tests.support.daemon import BEARER, Process, app, write_config
from tests.support.powercap import add_packages, limits, number
from tests.support.stepped import SteppedClock
from tests.support.waiting import wait_for

WATTS, BUDGET_WATTS = np.linspace(30, 130, 21), 320
# Each job's speed is its cap to this power. Packages 0 and 2 have the jobs that gain.
EXPONENTS = [(0.6, 0.75), (0.0, 0.03), (0.8, 0.55), (0.02, 0.01)]


def room():
    jobs = []
    for package, exponents in enumerate(EXPONENTS):
        for exponent in exponents:
            name, top_speed = f"job-{len(jobs)}", 20 * (1 + len(jobs) % 3)
            speed = top_speed * (WATTS[None] / WATTS[-1]) ** exponent
            curves = Curves(name, np.array([np.inf]), WATTS, speed, 0.98 * WATTS[None])
            jobs.append(RoomJob(name, {"package": curves}, [Worker(package, 0.5)]))
    return SimulatedRoom([RoomDevice("host", f"package-{n}", 30, 130) for n in range(len(EXPONENTS))], jobs)


def test_counts_alone_move_watts_to_the_shared_packages_whose_jobs_gain(tmp_path):
    scenario = CurveScenario(room(), BUDGET_WATTS, rounds=100, round_seconds=5).with_noise_and_wait(0)
    zones, clock, rounds = add_packages(tmp_path / "sys", 4), SteppedClock(tmp_path), iter(range(1, 101))
    path = write_config(
        tmp_path,
        [app(job.name, job.workers[0].device, shared=True) for job in scenario.room.jobs],
        power={"budget_watts": BUDGET_WATTS, "base_watts": 30, "boost_watts": 130},
        allocation={"round_seconds": scenario.round_seconds, "read_deadline_seconds": 4},
    )

    def caps_after(seen, _workload):
        if seen.seconds:
            for zone, joules in zip(zones, seen.drawn_watts * seen.seconds, strict=True):
                (zone / "energy_uj").write_text(f"{number(zone / 'energy_uj') + round(joules * 1e6)}\n")
            for name, tasks in zip(scenario.names, seen.tasks, strict=True):
                (tmp_path / f"{name}.txt").write_text(str(int(tasks)))
            clock.step(seen.seconds)
        # No change, but it wakes the daemon.
        daemon.request("PUT", "/v1/budget", json={"watts": BUDGET_WATTS}, headers=BEARER).raise_for_status()
        due = next(rounds)
        wait_for(lambda: daemon.status()["round"] == due)
        return np.array([limits(zone)[0] for zone in zones])

    with Process(path, prefix=clock.prefix) as daemon:
        run = play(scenario, caps_after)

    level = even(scenario)
    assert oracle(scenario).score / level.score == pytest.approx(1.17, abs=0.005)
    assert demand(scenario).score == pytest.approx(level.score), "or the draws would tell"
    assert run.score / level.score >= 1.08 and run.worst_off(level)[1] >= 0.96
    assert scenario.room.excess_watts(run.cap_watts, BUDGET_WATTS) <= 1e-6

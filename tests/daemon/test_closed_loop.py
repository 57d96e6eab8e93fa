"""The real daemon on the FUSE model, with counts and draws that follow curves, beside the simulator."""

import time

import numpy as np
import pytest

from boostd.lab.curves import CurveScenario, CurveWorkload, even, generate, simulate
from tests.support.daemon import Process
from tests.support.powercap import LONG, SHORT, limits, number
from tests.support.rack import Rack
from tests.support.stepped import SteppedClock
from tests.support.waiting import wait_for

ROUNDS, BUDGET_MOVES = 40, 8


def test_the_daemon_does_as_the_simulator_and_holds_a_moving_budget_with_no_needless_write(tmp_path):
    curves = generate("phased", apps=6, seed=1)
    base_watts, boost_watts = curves[0].watts[[0, -1]]
    scenario = CurveScenario(curves, len(curves) * (2 * base_watts + boost_watts) / 3, rounds=ROUNDS)
    rack, clock, workload = Rack(tmp_path, scenario), SteppedClock(tmp_path), CurveWorkload(curves)
    files = {name: tmp_path / f"{name}.txt" for name in scenario.names}
    sources = {name: {"file": file.name} for name, file in files.items()}
    moves = []

    def play_round(budget_watts):
        before, began_at = np.array([limits(zone)[0] for zone in rack.zones]), time.monotonic()
        drawn_watts = workload.advance(1, before)
        for zone, watts, file, tasks in zip(
            rack.zones, drawn_watts, files.values(), workload.tasks, strict=True
        ):
            (zone / "energy_uj").write_text(f"{number(zone / 'energy_uj') + round(watts * 1e6)}\n")
            file.write_text(str(int(tasks)))
        clock.step(1)
        rack.set_budget(daemon, budget_watts)  # no change, but it wakes the daemon
        wait_for(lambda: daemon.status()["round"] == len(moves) + 2)
        moved = [zone for zone, watts in zip(rack.zones, before, strict=True) if limits(zone)[0] != watts]
        moves.append((began_at, time.monotonic(), moved))

    with rack.mounted(sources) as path, Process(path, prefix=clock.prefix) as daemon:
        rack.set_budget(daemon, scenario.budget_watts)
        for _ in range(ROUNDS):
            play_round(scenario.budget_watts)
        score = np.exp(np.log(workload.work_seconds / ROUNDS).mean())
        least_watts = scenario.room.base_watts.sum()
        for watts in np.random.default_rng(0).uniform(least_watts, scenario.budget_watts, BUDGET_MOVES):
            rack.set_budget(daemon, watts)
            play_round(watts)
            assert sum(limits(zone)[0] for zone in rack.zones) > watts - scenario.step_watts

    assert score == pytest.approx(simulate(scenario).score, rel=0.02)
    assert score > 1.04 * even(scenario).score, "or a daemon that learnt nothing could pass"
    assert rack.most_watts_over_budget() <= 0
    writes = rack.writes()
    assert all(before != after for *_, before, after in writes)
    for began_at, ended_at, moved in moves:
        written = [path for at, path, *_ in writes if began_at <= at <= ended_at]
        assert sorted(written) == sorted(zone / name for zone in moved for name in (LONG, SHORT))

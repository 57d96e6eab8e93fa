"""Hosts' reports in, a decision out."""

import numpy as np
import pytest

from boostd.allocation import Settings
from boostd.lab.scenarios import generate
from boostd.lab.simulation.workload import Workload
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider
from tests.support.plans import decide

IN_TASKS = Settings(boosts=2, round_seconds=1, utility="tasks", half_life_seconds=0)


def host(name, seconds, *apps):
    return HostReport(host=name, session="first", clock_seconds=seconds, apps=apps, zones=())


def app(name, tasks, **more):
    return AppReport(name=name, zones=("package-0",), tasks=tasks, run_tasks=tasks, **more)


def choices(apps_per_host, new_leader_every=0):
    settings, profiles = Settings(boosts=2, round_seconds=1), generate("choppy", seed=3)
    decider, workload, boosted_seconds, chosen = RoundDecider(settings), Workload(profiles), np.zeros(12), []
    for second in range(80):
        if new_leader_every and second % new_leader_every == 1:
            saved, decider = decider.save(), RoundDecider(settings)
            decider.load(saved)
        apps = [
            app(profile.app, tasks, boosted_seconds=seconds)
            for profile, tasks, seconds in zip(profiles, workload.tasks, boosted_seconds, strict=True)
        ]
        starts = range(0, 12, apps_per_host)
        record = decide(
            decider, [host(str(at), 100 * at + second, *apps[at : at + apps_per_host]) for at in starts]
        )
        boosted = np.array([one.chosen for one in record.apps])
        workload.advance(1, boosted)
        boosted_seconds += boosted
        chosen.append(record.boosted)
    return chosen


def test_six_hosts_with_changing_leaders_decide_exactly_as_one_host_does():
    assert choices(2, new_leader_every=7) == choices(12)


def test_when_another_host_takes_over_the_counting_nothing_is_counted_twice():
    decider, accrued = RoundDecider(IN_TASKS), []
    counts = [(0, 900), (10, 910), (20, 920), (None, 930), (None, 940), (50, 950)]
    for second, (first, other) in enumerate(counts):
        own = app("wide", first or 0, stale_reason="down" if first is None else None)
        [status] = decide(decider, [host("a", second, own), host("b", second, app("wide", other))]).apps
        assert (status.size, status.stale, status.chosen) == (2, False, True)
        accrued.append(status.accrued)
    assert np.diff(accrued[1:]) == pytest.approx([10, 0, 10, 10])


def test_an_application_with_a_silent_host_is_not_boosted_anywhere():
    reports = [host("a", 0, app("wide", 0), app("narrow", 0)), host("b", 0, app("wide", 0))]
    record = decide(RoundDecider(IN_TASKS), reports, silent_hosts={"b"})
    assert (record.boosted, record.apps[0].reason) == (("narrow",), "host b is not reporting")

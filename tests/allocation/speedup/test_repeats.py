"""Jobs that repeat. A stage's pace says nothing of its speed-up, so only its place can."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.allocation.two_rungs.period import likeliest_period
from boostd.allocation.two_rungs.tuning import TUNING
from boostd.formats import Profile
from boostd.lab.scenarios import generate
from boostd.lab.simulation import Workload

SETTINGS = Settings(boosts=1, round_seconds=1)
APPS = [App("job"), App("first rival"), App("second rival")]


def job(*stages):
    """Each stage is its tasks, its seconds at base and its speed-up."""
    tasks, seconds, speedups = np.array(stages, dtype=np.float64).T
    return Profile("job", tasks, seconds, seconds / speedups)


def stages(count, seed):
    """Short ones at any pace. Of every four, two gain much and two hardly at all."""
    random = np.random.default_rng(seed)
    return [(random.integers(3, 60), 2.5, 5 if index % 4 < 2 else 1.2) for index in range(count)]


JOB, OTHER_JOB = job(*stages(12, seed=1)), job(*stages(8, seed=2))
RIVALS = generate("staged-once", 2, seconds=3000)


class Rig:
    def __init__(self):
        self.allocator, self.boosted = Allocator(SETTINGS, APPS), np.zeros(3)
        self.rivals, self.job, self.earlier_tasks = Workload(RIVALS), Workload([JOB]), 0
        self.run_tasks, self.estimates, self.truths = 0, [], []

    def start_a_run(self, profile):
        self.job, self.earlier_tasks = Workload([profile]), self.earlier_tasks + self.run_tasks

    def play(self, rounds, *, running=True):
        for _ in range(rounds):
            self.run_tasks = self.job.tasks[0] if running else self.run_tasks
            run_tasks = np.array([self.run_tasks if running else np.nan, *self.rivals.tasks])
            tasks = run_tasks + np.array([self.earlier_tasks, 0, 0])
            seen = Observation(1, tasks, self.boosted, ~np.isnan(tasks), run_tasks=run_tasks)
            self.decision = self.allocator.step(seen)
            self.boosted = self.decision.boosted.astype(np.float64)
            self.rivals.advance(1, self.boosted[1:])
            if running:
                self.estimates.append(self.decision.speedup[0])
                self.truths.append(self.job.work_in(1, True)[0])
                self.job.advance(1, self.boosted[0])

    def foresight(self, rounds):
        """How the job's latest estimates correlate with what a boost would really have given."""
        return np.corrcoef(self.estimates[-rounds:], self.truths[-rounds:])[0, 1]


@pytest.fixture
def learned():
    rig = Rig()
    rig.play(200)
    return rig


def test_the_estimate_follows_the_stages(learned):
    assert learned.foresight(60) > 0.7


def test_a_lap_gives_way_to_another_jobs(learned):
    learned.start_a_run(OTHER_JOB)
    learned.play(600)
    assert learned.foresight(60) > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_runs_are_matched_though_their_last_tasks_go_unseen_and_pauses_part_them(seed):
    rig, random = Rig(), np.random.default_rng(seed)
    for _ in range(20):
        rig.start_a_run(JOB)
        rig.job.advance(random.random(), False)
        while rig.job.tasks[0] < JOB.tasks.sum():
            rig.play(1)
        rig.play(random.integers(1, 20), running=False)
    assert rig.foresight(150) > 0.7


def test_a_lap_outlasts_leaving_and_a_restart(learned):
    learned.allocator.set_apps(APPS[1:])
    saved, learned.allocator = learned.allocator.save(), Allocator(SETTINGS, APPS)
    learned.allocator.load(saved)
    learned.play(24)
    assert learned.foresight(24) > 0.7


def test_restarts_change_no_decision():
    steady, restarted = Rig(), Rig()
    for _ in range(20):
        saved, restarted.allocator = restarted.allocator.save(), Allocator(SETTINGS, APPS)
        restarted.allocator.load(saved)
        for rig in (steady, restarted):
            rig.play(11)
        np.testing.assert_equal(vars(restarted.decision), vars(steady.decision))


@pytest.mark.filterwarnings("error")
@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0, 0, 1, 3, 50, 1e7, 4e12, 1e300, -20, -1e13, np.nan]), min_size=2, max_size=9),
    st.sampled_from([1, 1, 1e-6, 1e6]),
)
def test_any_counts_that_repeat_give_sound_numbers(pattern, seconds):
    allocator, count, boosted = Allocator(SETTINGS, APPS[:2]), 0.0, np.zeros(2)
    for added in np.resize(pattern, 110):
        shown = max(count + added, 0) if added == added else np.nan
        count = shown if shown < 1e300 else count
        seen = allocator.step(Observation(seconds, np.full(2, shown), boosted, np.ones(2, dtype=bool)))
        boosted = seen.boosted.astype(np.float64)
        assert np.isfinite([seen.speedup, seen.speedup_high, seen.boost_value, seen.accrued]).all()
        assert (seen.speedup_low <= seen.speedup).all() and (seen.speedup <= seen.speedup_high).all()


def periods(profiles, rounds=500):
    workload, places = Workload(profiles), []
    for _ in range(rounds + 1):
        places.append(workload.tasks)
        workload.advance(1, False)
    clock = np.arange(rounds + 1.0)
    found = [likeliest_period(own + 0.5, clock, TUNING.lap_variance) for own in np.transpose(places)]
    return [period if evidence > TUNING.lap_evidence else 0 for period, evidence in found]


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_period_is_the_number_of_tasks_in_the_job(scale):
    jobs = [
        Profile(one.app, scale * one.tasks, one.base_seconds, one.boost_seconds)
        for one in generate("staged-mixed", seed=11)
    ]
    laps = np.array(periods(jobs)) / [one.tasks.sum() for one in jobs]
    assert laps == pytest.approx(laps.round(), rel=0.01) and (laps.round() == 1).sum() > 9


@pytest.mark.parametrize("kind", ["staged-once", "drifting"])
def test_work_that_never_repeats_seldom_seems_to(kind):
    assert np.count_nonzero(periods(generate(kind, seed=11))) <= 1

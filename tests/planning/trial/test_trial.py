"""A trial in a world where the rule's blocks are faster by a known factor, whatever the caps."""

import numpy as np
import pytest

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.planning.trial.blocks import block_rounds, is_baseline
from boostd.planning.trial.trial import GainTrial

SETTINGS = Settings(boosts=0, trial_share=0.5)
ROUNDS = 600


def step(trial, allocator, counts, eligible=None, seconds=5):
    counts = np.array(counts, dtype=float)
    eligible = np.ones(len(counts), dtype=bool) if eligible is None else np.array(eligible)
    trial.step(allocator, Observation(seconds, counts, np.zeros(len(counts)), eligible))


def test_the_baseline_gets_its_share_of_the_time_in_no_pattern():
    blocks = range(20_000)
    policies = np.array([is_baseline(0, block, 0.2) for block in blocks])
    lengths = np.array([block_rounds(0, block) for block in blocks])
    assert np.average(policies, weights=lengths) == pytest.approx(0.2, abs=0.01)
    assert max(abs(np.corrcoef(policies[lag:], policies[:-lag])[0, 1]) for lag in range(1, 50)) < 0.03
    assert set(lengths[:60]) <= set(range(18, 31)) and len(set(lengths[:60])) > 9
    assert lengths[550:650].mean() == pytest.approx(240, rel=0.05)
    assert [is_baseline(1, block, 0.2) for block in range(100)] != policies[:100].tolist()


TROUBLES = {
    "prompt": lambda done, now: done[now],
    "late": lambda done, now: done[max(now - 2, 0)],
    "scraped": lambda done, now: done[now // 6 * 6],
    "stale": lambda done, now: np.nan if now % 17 < 7 else done[now],
    "reset": lambda done, now: done[now] - done[now // 37 * 37],
    "finishes": lambda done, now: done[min(now, 500)],
    "idles": lambda done, now: done[now],
}


@pytest.fixture(scope="module")
def troubled():
    names = [*TROUBLES, "silent", "uncounted"]
    trial, allocator, done = GainTrial(SETTINGS), Allocator(SETTINGS, [App(name) for name in names]), [0.0]
    for now in range(ROUNDS):
        counts = {name: show(done, now) for name, show in TROUBLES.items()}
        counts["idles"] -= done[min(now, 130)] - done[min(now, 100)]
        eligible = [name != "finishes" or now <= 500 for name in names]
        restarted = now % 101 == 0
        step(trial, allocator, [*counts.values(), 7, np.nan], eligible, seconds=0 if restarted else 5)
        done.append(done[-1] + (100 if trial.on_baseline else 120))
    return trial


@pytest.mark.parametrize("name", TROUBLES)
def test_the_gain_is_found_however_the_counts_arrive(troubled, name):
    gain = troubled.app_gains[name]
    assert gain.low <= 1.2 <= gain.high
    if name not in ("scraped", "idles"):  # these are noisy
        assert gain.ratio == pytest.approx(1.2, abs=0.05) and gain.low > 1.05


def test_no_counted_work_gives_no_figure(troubled):
    assert troubled.app_gains["silent"] is None and troubled.app_gains["uncounted"] is None


def test_the_overall_gain_is_the_weighted_geometric_mean():
    apps = [App("gains", weight=3), App("loses"), App("uncounted", weight=9)]
    trial, allocator, done = GainTrial(SETTINGS), Allocator(SETTINGS, apps), np.array([0, 0, np.nan])
    for now in range(ROUNDS):
        step(trial, allocator, done)
        done = done + ([1e6, 10, 0] if trial.on_baseline else [1.5e6, 8, 0])
        if now == 200:
            assert trial.status(()).gain is None
    overall, (gains, loses, _) = trial.status(()).gain, trial.app_gains.values()
    assert overall.ratio == pytest.approx(gains.ratio**0.75 * loses.ratio**0.25, abs=0.005)
    assert loses.high < 1 < overall.low < 1.5**0.75 * 0.8**0.25 < overall.high


def test_applications_that_err_together_do_not_narrow_the_interval():
    apps, random = [App(str(number)) for number in range(20)], np.random.default_rng(0)
    trial, allocator, done = GainTrial(SETTINGS), Allocator(SETTINGS, apps), 0.0
    for _ in range(ROUNDS):
        step(trial, allocator, [done] * len(apps))
        done += random.lognormal(5, 0.5)
    overall, one = trial.status(()).gain, trial.app_gains["0"]
    assert (overall.low, overall.high) == pytest.approx((one.low, one.high), abs=0.001)
    assert overall.low < 0.97 and overall.high > 1.03


def test_ten_thousand_short_jobs_show_the_gain_and_leave_nothing_behind():
    """Each lasts half a block, and their tasks differ in size a millionfold."""
    places, life, random = 200, 12, np.random.default_rng(0)
    trial, allocator, sizes = GainTrial(SETTINGS), Allocator(SETTINGS), []
    done, pace, starts = np.zeros(places), np.ones(places), np.arange(places) % 4 * 3
    for now in range(ROUNDS):
        generations, ages = np.divmod(now + starts, life)
        done, pace = done * (ages > 0), np.where(ages > 0, pace, 10 ** random.uniform(1, 7, places))
        if 0 in ages:
            allocator.set_apps([App(f"{place}-{number:02}") for place, number in enumerate(generations)])
        step(trial, allocator, done)
        done = done + pace * (1 if trial.on_baseline else 1.2)
        if now % 100 == 99:
            sizes.append(len(trial.save()))
    gain = trial.status(()).gain
    assert 1.1 < gain.low <= 1.2 <= gain.high < 1.5
    assert max(sizes) < 1.01 * min(sizes) and len(trial.app_gains) == places

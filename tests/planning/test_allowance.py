import json
from dataclasses import replace

import numpy as np
import pytest

from boostd.planning.allowance import Allowance
from tests.support.wall import LIMIT_WATTS, Meter, play

METERS = {
    "prompt": Meter(),
    "late": Meter(delay_seconds=25),
    "a minute late": Meter(delay_seconds=60),
    "a minute's mean": Meter(mean_seconds=60),
    "a late mean": Meter(delay_seconds=20, mean_seconds=40),
    "read each minute": Meter(update_seconds=60),
}
each_meter = pytest.mark.parametrize("meter", METERS.values(), ids=METERS)


@each_meter
@pytest.mark.parametrize(("round_seconds", "noise_watts"), [(2, 3), (10, 0)])
def test_the_wall_is_soon_back_under_its_limit_and_then_fills_it(meter, round_seconds, noise_watts):
    def other(now):
        return 150 if now < 703 else 450 if now < 1400 else 200

    run = play(replace(meter, noise_watts=noise_watts), other, 2100, round_seconds)
    assert 0 < run.seconds_over(703, 1400) <= meter.lag_seconds + 2 * round_seconds
    assert run.seconds_over(0, 703) == run.seconds_over(1400, 2100) == 0
    assert max(run.seconds_to_fill(*span) for span in ((0, 703), (703, 1400), (1400, 2100))) < 600
    assert np.ptp(run.cap_watts[run.between(2000, 2100)]) < 15
    assert not any(run.troubles)


@pytest.mark.parametrize("round_seconds", [0.05, 1, 30])
@pytest.mark.parametrize("other_watts", [50, 300])
def test_with_a_prompt_meter_the_limit_fills_within_200_rounds(round_seconds, other_watts):
    run = play(Meter(), lambda now: other_watts, 260 * round_seconds, round_seconds)
    assert 1 < run.seconds_to_fill(0, np.inf) / round_seconds < 200
    assert run.wall_watts.max() < LIMIT_WATTS


@pytest.mark.parametrize("name", ["prompt", "a minute's mean", "a minute late"])
def test_devices_that_work_in_bursts_do_not_swing_the_caps(name):
    demands = np.random.default_rng(0).choice([220, 400, 900], 100)
    meter = replace(METERS[name], noise_watts=3)
    run = play(meter, lambda now: 300, 1200, 3, demand=lambda now: demands[int(now / 17)])
    caps = run.cap_watts[run.between(600, 1200)]
    assert caps.min() > 640 and run.wall_watts.max() < LIMIT_WATTS


@pytest.mark.parametrize(
    ("reading", "words"),
    [(None, "no reading"), (0, "scale"), (np.nan, "scale"), (65_535, "scale"), (250, "devices alone")],
)
@pytest.mark.parametrize(("other_watts", "cap_watts"), [(200, 500), (600, 370)])
def test_a_bad_meter_falls_back_to_the_higher_allowance(reading, words, other_watts, cap_watts):
    def garble(now, watts):
        return reading if 600 < now < 900 else watts

    run = play(Meter(), lambda now: other_watts, 1500, garble=garble)
    assert run.cap_watts[run.between(610, 900)] == pytest.approx(cap_watts, abs=1)
    assert words in run.troubles[700] and run.troubles[-1] is None
    assert run.wall_watts[-1] > 0.95 * LIMIT_WATTS


@each_meter
@pytest.mark.parametrize("sticks_at", [0, 100])
def test_a_stuck_meter_is_found_out_by_a_probe_within_the_margin(meter, sticks_at):
    readings = []

    def garble(now, watts):
        readings.append(watts if now <= sticks_at + 5 else readings[-1])
        return readings[-1]

    run = play(replace(meter, noise_watts=2), lambda now: 100, 600, garble=garble)
    assert run.cap_watts.max() <= run.cap_watts[sticks_at + 11] + 0.02 * LIMIT_WATTS + 1e-9
    assert "has not changed" in run.troubles[-1] and run.cap_watts[-1] == 500


@pytest.mark.parametrize("name", ["prompt", "a minute's mean"])
def test_a_steady_reading_does_not_stop_caps_that_move_in_large_steps(name):
    run = play(METERS[name], lambda now: 100, 900, step_watts=50)
    assert run.seconds_to_fill(0, 900) < 600 and not any(run.troubles)


def test_one_low_reading_frees_next_to_nothing():
    run = play(Meter(), lambda now: 400, 900, garble=lambda now, watts: 600 if 700 < now < 705 else watts)
    assert run.wall_watts.max() < LIMIT_WATTS


def test_with_the_devices_draw_unknown_the_meter_is_not_followed():
    allowance = Allowance()
    assert [allowance.follow(1, 300, 1000, 600 + watts, None) for watts in range(50)] == [300] * 50
    assert "not known" in allowance.trouble


def test_it_carries_on_from_its_saved_state_and_learns_a_damaged_one_again():
    allowance = Allowance()
    play(Meter(delay_seconds=30), lambda now: 200, 600, allowance=allowance)
    saved = json.loads(json.dumps(allowance.save(), allow_nan=False))
    assert Allowance.load(saved).save() == saved and max(saved["doubts"]) > 0
    assert Allowance.load(saved).follow(5, 500, 1000, 970, 770) == pytest.approx(230, abs=3)
    for damaged in ({}, {"watts": "x", "doubts": "y"}, {"watts": -1, "doubts": [0, None]}):
        assert Allowance.load(damaged).save() == Allowance().save()

import numpy as np
import pytest

from boostd.allocation import App
from boostd.formats import Profile


@pytest.mark.parametrize(("pace", "rounds"), [(0.7, 200), (20, 30), (1e9, 30)])
def test_speedups_are_learned_at_any_pace(rack, pace, rounds):
    rig = rack([2.5, 3.0, 4.0], pace=pace)
    unsure = rig.decision.speedup_high / rig.decision.speedup_low
    rig.play(rounds)
    seen = rig.decision
    assert seen.speedup == pytest.approx(rig.speedups, rel=0.15)
    assert ((seen.speedup_low < rig.speedups) & (rig.speedups < seen.speedup_high)).sum() >= 2
    assert (seen.speedup_high / seen.speedup_low < np.sqrt(unsure)).all()


def test_two_applications_are_told_apart_within_ten_rounds(rack):
    rig = rack([1.1, 3.0])
    rig.play(10)
    assert rig.play(50)[1] > 0.9


def test_time_saved_counts_and_not_the_number_of_tasks(rack):
    shares = rack([3.0, 3.0], pace=[2, 5000]).play(200)
    assert shares == pytest.approx([0.5, 0.5], abs=0.06)


def test_the_papers_utility_is_in_tasks(rack):
    rig = rack([3.0, 3.0], pace=[10, 1000], utility="tasks", half_life_seconds=0)
    rig.play(50)
    assert rig.decision.accrued == pytest.approx(np.floor(rig.done))
    assert rig.decision.base_value == pytest.approx([10, 1000], rel=0.1)


@pytest.mark.parametrize("pace", [0.8, 30])
def test_a_speedup_of_one_gets_almost_nothing(rack, pace):
    rig = rack([1.0, 2.0, 2.5, 3.0], pace=pace)
    assert rig.play(500)[0] < 0.03
    assert rig.decision.speedup[0] < 1.25 and rig.decision.speedup_low[0] < 1.02


def test_a_change_is_followed_though_the_pace_at_base_does_not_show_it(rack):
    rig = rack([4.0, 1.2, 2.5])
    assert rig.play(400)[1] < 0.03
    rig.speedups[:2] = 1.0, 4.0
    rig.play(300)
    shares = rig.play(100)
    assert shares[0] < 0.05 and shares[1] > 0.4


def test_boosts_go_to_the_phase_that_gains(rack):
    rig = rack([4.0, 2.5, 2.5])
    for _ in range(6):
        rig.paces[0], rig.speedups[0] = 100, 1.2
        poor = rig.play(25)[0]
        rig.paces[0], rig.speedups[0] = 10, 4.0
        good = rig.play(25)[0]
    assert poor < 0.1 and good > 0.6


def test_one_that_is_always_boosted_does_not_claim_to_know(rack):
    rig = rack([3.0])
    rig.play(300)
    assert rig.decision.speedup_high[0] / rig.decision.speedup_low[0] > 1.7


def test_uneven_rounds_partial_boosts_and_missing_counts(rack):
    rig, random = rack([2.5, 3.0, 4.0], pace=50), np.random.default_rng(0)

    def sometimes(counts):
        return np.where(random.random(3) < 0.2, np.nan, counts)

    for _ in range(200):
        rig.play(1, seconds=random.uniform(0.8, 1.3), in_force=random.uniform(0.6, 1), shown=sometimes)
    assert rig.decision.speedup == pytest.approx(rig.speedups, rel=0.15)


def profiled(*speedups, seconds=10.0):
    rows = np.ones(3)
    return [
        App(f"app{index}", profile=Profile("", 200 * rows, seconds * rows, seconds * rows / speedup))
        for index, speedup in enumerate(speedups)
    ]


def test_a_true_profile_is_believed_from_the_start(rack):
    rig = rack([1.5, 4.0], apps=profiled(1.5, 4.0))
    assert rig.decision.speedup == pytest.approx([1.5, 4.0])
    rig.play(50)
    assert rig.decision.speedup == pytest.approx([1.5, 4.0], rel=0.01)


def test_a_profile_from_a_slower_machine_still_serves(rack):
    rig = rack([2.0, 4.0], apps=profiled(2.0, 4.0, seconds=15.0))
    rig.play(100)
    assert rig.decision.speedup == pytest.approx([2.0, 4.0], rel=0.05)


def test_observation_beats_a_wrong_profile(rack):
    rig = rack([4.0, 1.0, 2.5], apps=profiled(1.0, 4.0, 2.5))
    rig.play(40)
    shares = rig.play(100)
    assert shares[0] > 0.5 and shares[1] < 0.03
    assert rig.decision.speedup[0] == pytest.approx(4, rel=0.15)


def test_a_profile_that_stops_being_true_is_dropped(rack):
    rig = rack([4.0, 3.0], apps=profiled(4.0, 3.0))
    rig.play(200)
    rig.speedups[0] = 1.0
    assert rig.play(50)[0] < 0.25
    rig.play(100)
    assert rig.play(100)[0] < 0.1

from dataclasses import replace

import numpy as np
import pytest

from boostd.allocation import Allocator, App, Observation, Settings, ladder_matrix
from boostd.errors import InputError
from boostd.formats import Curves
from boostd.lab.curves import CurveWorkload

WATTS = np.linspace(30, 130, 21)


def job(exponent=0.7, need_watts=200, use=0.97, tilt=0):
    used = np.minimum(WATTS, need_watts)
    drawn = use * used * (used / 30) ** tilt
    return Curves("job", np.array([np.inf]), WATTS, 200 * (used[None] / 130) ** exponent, drawn[None])


class Rack:
    def __init__(self, jobs, budget_watts, apps=None, counted=True, measured=True, **settings):
        self.apps = apps or [App(f"app{index}") for index in range(len(jobs))]
        self.allocator = Allocator(
            Settings(round_seconds=1, budget_watts=budget_watts, **settings), self.apps
        )
        self.workload, self.everyone = CurveWorkload(jobs), np.ones(len(jobs), dtype=bool)
        self.counted, self.measured = np.where(counted, 1, np.nan), np.where(measured, 1, np.nan)
        self.decision = self.allocator.step(Observation(0, self.tasks(), 0 * self.everyone, self.everyone))

    def tasks(self):
        return self.workload.tasks * self.counted

    def observe(self, **changes):
        caps = self.decision.cap_watts
        drawn = self.workload.advance(1, caps) * self.measured
        seen = Observation(
            1, self.tasks(), self.decision.boosted * 1.0, self.everyone, None, None, caps, drawn
        )
        return replace(seen, **changes)

    def run(self, rounds, baseline=False, **changes):
        """The mean caps over the second half."""
        caps = []
        for _ in range(rounds):
            self.decision = self.allocator.step(self.observe(**changes), baseline)
            caps.append(self.decision.cap_watts)
        return np.mean(caps[rounds // 2 :], axis=0)


def test_watts_go_where_the_counts_show_that_they_buy_most():
    rack = Rack([job(1), job(0.2), job(0.6)], 210, max_slowdown=1)
    steep, flat, middling = rack.run(80)
    assert steep > 100 and flat < 40 and flat < middling < steep
    decision = rack.decision
    assert decision.known.all() and decision.realised_speedup[0] > 1.3 and decision.realised_speedup[1] < 1
    assert decision.curve[0, 16] == pytest.approx(110 / 70, rel=0.08)
    assert (decision.curve_low <= decision.curve).all() and (decision.curve <= decision.curve_high).all()


@pytest.mark.parametrize("use", [0.83, 0.94, 1.0])
def test_without_counts_a_gap_under_the_cap_is_told_from_spare_power(use):
    rack = Rack([job(use=use), job(), job(need_watts=45)], 240, counted=False)
    held, other, sated = rack.run(80)
    assert 45 <= sated <= 55 and abs(held - other) <= 10
    assert not rack.decision.known.any() and (rack.decision.realised_speedup == 1).all()


def test_a_draw_that_falls_ever_further_under_the_cap_is_still_held_back():
    bursty, flat = Rack([job(1, use=1, tilt=-0.3), job(0.3)], 160, max_slowdown=1).run(150)
    assert bursty > flat + 30


def test_an_application_with_no_counter_is_neither_starved_nor_favoured():
    caps = Rack([job(0.3)] * 6, 450, counted=[False] + [True] * 5).run(80)
    assert caps[0] == pytest.approx(75, abs=6)


def test_with_nothing_to_see_the_split_is_even_whatever_the_sizes():
    apps = [App("a"), App("b", size=2), App("c")]
    assert Rack([job()] * 3, 330, apps, counted=False, measured=False).run(4) == pytest.approx(82.5)


def test_weights_tilt_the_split():
    heavy, light = Rack([job()] * 2, 150, [App("heavy", weight=2), App("light")]).run(80)
    assert heavy == pytest.approx(2 * light, rel=0.15)


def test_a_profile_helps_at_once_and_a_wrong_one_is_unlearnt():
    apps = [App("a", profile=job(1)), App("b", profile=job(0.2))]
    rack = Rack([job(0.2), job(1)], 160, apps, max_slowdown=1)
    assert rack.decision.cap_watts[0] > 110 and not rack.decision.known.any()
    assert rack.run(80)[0] < 50


def test_a_count_that_never_rises_shows_no_gain_with_either_ladder():
    for budget_watts in (None, 200):
        rack = Rack([job()] * 3, budget_watts, boosts=1)
        rack.run(12, tasks=np.zeros(3), busy=np.ones(3))
        assert not rack.decision.known.any() and (rack.decision.realised_speedup == 1).all()


def test_with_no_draw_an_idle_application_gets_only_what_is_left():
    rack = Rack([job()] * 2, 170, measured=False)
    for _ in range(30):
        seen = rack.observe()
        rack.decision = rack.allocator.step(replace(seen, tasks=seen.tasks * [1, 0]))
    assert rack.decision.idle.tolist() == [False, True] and rack.decision.cap_watts.tolist() == [130, 40]


def test_the_baselines():
    jobs = [job(), job(), job(need_watts=50, use=0.85)]
    assert Rack(jobs, 250, rule="even").run(4) == pytest.approx(250 / 3)
    assert Rack(jobs, 250).run(4, baseline=True) == pytest.approx(250 / 3)
    assert Rack(jobs, 250, rule="demand").run(4) == pytest.approx([100, 100, 50])


def test_two_rungs_follow_the_budget_and_take_turns_on_the_baseline():
    rack = Rack([job(1), job(0.1), job(0.1)], None, boosts=2)
    assert rack.run(6, spare_watts=199.0).sum() == pytest.approx(190)
    assert rack.run(12, baseline=True, spare_watts=100.0) == pytest.approx(190 / 3)
    assert rack.decision.known[0]


@pytest.mark.parametrize("rule", ["linear-greedy", "greedy", "round-robin", "stochastic", "even", "demand"])
@pytest.mark.parametrize("utility", ["work", "tasks"])
@pytest.mark.filterwarnings("error")
def test_limits_and_budget_hold_through_garbled_readings_and_changing_applications(rule, utility):
    random = np.random.default_rng(len(rule + utility))
    pool = [App("a"), App("b", 3, 2), App("c", min_watts=82), App("d", max_watts=61), App("e", 1, 3, job())]
    pool += [App("wide", min_watts=10, max_watts=300), App("fixed", min_watts=50, max_watts=50)]
    allocator = Allocator(Settings(rule, utility=utility, budget_watts=1500, step_watts=7))
    tasks = np.zeros(len(pool))

    def garbled(values):
        rubbish = random.choice([np.nan, np.inf, -1, 0, 1e-30, 1e5, 1e30], len(values))
        return np.where(random.random(len(values)) < 0.15, rubbish, values)

    for number in range(90):
        if number % 15 == 0:
            present = np.flatnonzero(random.random(len(pool)) < (0.8 if number else 0))
            allocator.set_apps([pool[index] for index in present])
            ranges = np.array([app.range_watts(allocator.settings) for app in allocator.apps]).reshape(-1, 2)
            (lowest, highest), sizes = ranges.T, np.array([app.size for app in allocator.apps])
            caps = lowest
        tasks += random.poisson(20, len(pool))
        eligible, spare_watts = random.random(len(present)) < 0.9, random.uniform(-50, 900)
        seconds = random.choice([0, 1e-6, 1, 5, 5, 5, 5, 1e5])
        readings = garbled(caps), garbled(caps * random.uniform(0.5, 1, len(caps)))
        decision = allocator.step(
            Observation(
                seconds, garbled(tasks[present]), caps * 0, eligible, None, None, *readings, spare_watts
            )
        )
        caps = decision.cap_watts
        assert (lowest <= caps).all() and (caps <= np.where(eligible, highest, lowest)).all()
        assert sizes @ (caps - lowest) <= max(spare_watts, 0) + 1e-6
        for table in (
            decision.curve_high,
            decision.speedup_high,
            decision.accrued,
            decision.realised_speedup,
        ):
            assert np.isfinite(table).all() and (table > 0).all()


def test_a_restored_allocator_decides_as_the_original_does():
    rack = Rack([job(1), job(0.3), job(need_watts=60)], 220)
    rack.run(25)
    restored = Allocator(rack.allocator.settings)
    restored.load(rack.allocator.save())
    restored.set_apps(rack.apps)
    for _ in range(10):
        seen = rack.observe()
        rack.decision = rack.allocator.step(seen)
        assert restored.step(seen).values == pytest.approx(rack.decision.values, rel=1e-4)


@pytest.mark.parametrize("budget_watts", [220, None])
def test_a_state_with_a_departed_application_opens_after_every_restart(budget_watts):
    rack = Rack([job(1), job(0.3)], budget_watts, boosts=1)
    rack.allocator.set_apps([*rack.apps, App("gone")])
    rack.allocator.set_apps(rack.apps)
    for _ in range(3):
        rack.run(10)
        before, saved = rack.decision.accrued, rack.allocator.save()
        rack.allocator = Allocator(rack.allocator.settings, rack.apps)
        rack.allocator.load(saved)
    rack.run(1)
    assert (rack.decision.accrued > before).all()


def test_accrued_utility_carries_over_to_watts_and_back():
    rack = Rack([job(1), job(0.1)], None, boosts=1)
    rack.run(40)
    for budget_watts in (160, None):
        before, saved = rack.decision.accrued, rack.allocator.save()
        rack.allocator = Allocator(replace(rack.allocator.settings, budget_watts=budget_watts), rack.apps)
        rack.allocator.load(saved)
        rack.run(1)
        assert before[0] > 1.5 * before[1] and rack.decision.accrued == pytest.approx(before, rel=0.1)
        assert rack.decision.realised_speedup == pytest.approx(1, abs=0.05), "the yardstick has changed"


def test_the_matrix_of_a_decision_has_the_chosen_column_as_its_best():
    rack = Rack([job(1), job(0.3), job()], 190, step_watts=25)
    rack.run(10)
    d = rack.decision
    matrix = ladder_matrix(d.values, d.ladder_watts, [1, 1, 1], d.eligible, d.cap_watts, d.steps)
    assert matrix.values.shape == (3, 15) and (matrix.cap_watts.sum(axis=1) == 190).all()
    assert matrix.chosen == (matrix.values / d.accrued[:, None]).sum(axis=0).argmax()


@pytest.mark.parametrize(
    ("settings", "app", "words"),
    [
        (Settings(budget_watts=200), App("a", size=2, min_watts=90), "least possible is 210 W"),
        (Settings(budget_watts=500), App("a", min_watts=90, max_watts=80), "from 90 W to 80 W"),
        (Settings(budget_watts=500, step_watts=0.01), App("a"), "step_watts of 0.2 or more"),
        (Settings(budget_watts=500, base_watts=130), App("a"), "above base_watts"),
        (Settings(rule="even"), App("a"), "Set budget_watts"),
    ],
)
def test_refusals(settings, app, words):
    with pytest.raises(InputError, match=words):
        Allocator(settings, [app, App("b")])


def test_counts_alone_are_enough_even_if_they_have_only_ever_risen_at_one_pace():
    steep, flat = Rack([job(1), job(0)], 130 + 65, measured=False, base_watts=65).run(40)
    assert steep > 100 > flat, "more than a step from the even split"

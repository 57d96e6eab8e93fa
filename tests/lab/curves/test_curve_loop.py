import json

import numpy as np
import pytest

from boostd.formats import Curves, read_curves
from boostd.lab.curves import CurveScenario, CurveWorkload, demand, even, generate, oracle, simulate
from boostd.lab.curves.loop import play

CSV = (
    "app,watts,speed,drawn_watts\n[b]steep$,40,40,39\n[b]steep$,120,120,118\nflat,40,90,35\nflat,120,90,35\n"
)


def test_a_workload_crosses_stretches_and_starts_again():
    speed, drawn = np.array([[1.0, 3], [4, 4]]), np.array([[30.0, 130], [20, 20]])
    workload = CurveWorkload([Curves("a", np.array([2.0, 4]), np.array([30.0, 130]), speed, drawn)])
    assert workload.advance(2.5, 80) == pytest.approx((80 + 20 + 40) / 2.5)
    assert workload.tasks == 7 and workload.work_seconds == pytest.approx(2 / 3 + 1 + 1 / 3)


def test_a_raise_comes_after_the_wait_and_a_fall_at_once():
    scenario = CurveScenario(generate("steady", 2, vary_range=False), 160, rounds=3, wait_seconds=0.1)
    caps, seen = iter(np.array([[30.0, 130], [130, 30], [130, 30]])), []
    play(scenario, lambda observation, _: seen.append(observation) or next(caps))
    assert seen[2].cap_watts == pytest.approx([120, 30])


@pytest.mark.parametrize(
    ("name", "budget_watts", "scores"),
    [
        ("steady", 960, (0.7512, 0.7644, 0.7976)),
        ("rough", 540, (0.4745, 0.4909, 0.5414)),
        ("gpu", 1620, (0.7815, 0.9053, 0.9460)),
    ],
)
def test_the_yardsticks_match_an_independent_implementation(shared_data, name, budget_watts, scores):
    scenario = CurveScenario(read_curves(shared_data / "curves" / f"{name}.csv"), budget_watts)
    assert [policy(scenario).score for policy in (even, demand, oracle)] == pytest.approx(scores, abs=5e-4)


@pytest.mark.parametrize(
    ("kind", "changes", "least_lead"),
    [
        ("steady", {}, 1.02),
        ("phased", {"round_seconds": 5, "wait_seconds": 0.5}, 1.02),
        ("phased", {"reporting": "late", "rounds": 600}, 1.0),  # it takes long to learn that counts are late
        ("rough", {"reporting": "lumpy"}, 0.99),
        ("gpu", {"reporting": "waves"}, 0.99),
        ("waiting", {"reporting": None}, 0.99),
    ],
)
def test_the_learner_holds_its_own_against_even_and_demand(kind, changes, least_lead):
    curves = generate(kind, 12, seed=77)
    budget_watts = 12 * np.interp(0.4, [0, 1], curves[0].watts[[0, -1]]) // 5 * 5
    conditions = {"rounds": 300, "speed_noise": 0.05, "draw_noise": 0.01, **changes}
    scenario = CurveScenario(curves, budget_watts, **conditions)
    run = simulate(scenario)
    assert run.score > least_lead * max(even(scenario).score, demand(scenario).score)
    assert run.moved_share < 0.4 and (run.cap_watts.sum(axis=1) <= budget_watts).all()


def test_the_command_gives_caps_and_scores(boostd, tmp_path):
    (tmp_path / "curves.csv").write_text(CSV)
    arguments = ("curves.csv", "--budget-watts", 160, "--step-watts", 10, "--rounds", 40, "--no-counts")
    body = json.loads(boostd("simulate", *arguments, "--json", cwd=tmp_path).stdout)
    assert len(body["caps"]) == 40 and body["caps"][-1]["[b]steep$"] >= 110
    assert body["even_score"] == pytest.approx((80 / 120) ** 0.5) and body["oracle_score"] == pytest.approx(1)
    assert body["even_score"] < min(body["score"], body["demand_score"]) and body["worst_off"] == "flat"


def test_there_is_no_share_where_the_oracle_gains_next_to_nothing(boostd, tmp_path):
    (tmp_path / "alike.csv").write_text(
        "app,watts,speed\na,40,50\na,80,90\na,120,99\nb,40,50\nb,85,95.5\nb,120,99\n"
    )
    arguments = ("alike.csv", "--budget-watts", 160, "--rounds", 10, "--json")
    body = json.loads(boostd("simulate", *arguments, cwd=tmp_path).stdout)
    assert 1 + 1e-6 < body["oracle_score"] / body["even_score"] < 1.005 and body["share"] is None


def test_the_command_plays_a_shape_with_no_file(boostd):
    body = json.loads(boostd("simulate", "--shape", "idle-sockets", "--rounds", 40, "--json").stdout)
    assert body["demand_score"] > 1.02 * body["even_score"] and list(body["sizes"].values()) == pytest.approx(
        [2] * 6
    )
    assert body["worst_off_ratio"] == min(body["speeds"][n] / body["even_speeds"][n] for n in body["speeds"])
    assert sum(body["caps"][-1].values()) <= body["budget_watts"] and "host-6/package-1" in body["caps"][-1]


def test_the_command_runs_with_no_file_and_plots(boostd, tmp_path):
    result = boostd("simulate", "--budget-watts", 840, "--rounds", 15, "--plot", "caps.png", cwd=tmp_path)
    assert "generated" in result.stderr
    assert all(name in result.stdout for name in ("linear-greedy", "(demand)", "(two levels)", "(oracle)"))
    assert (tmp_path / "caps.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--budget-watts", 100), "least possible is 360 W"),
        (("--no-counts",), "Add --budget-watts"),
        (("--shape", "round"), "Choose one of: twelve, sizes"),
        (("--shape", "churn", "--rounds", 10**6), "Simulate at most 50,000 s"),
        (("--budget-watts", 840, "--rule", "update"), "needs the whole valuation matrix"),
    ],
)
def test_the_command_refuses(boostd, arguments, words):
    result = boostd("simulate", *arguments)
    assert result.returncode != 0 and words in " ".join(result.stderr.split())

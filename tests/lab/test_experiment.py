import csv

import numpy as np
import pytest

from boostd.lab.experiment import Size, generate, value_trials
from boostd.lab.experiment.summary import means
from boostd.lab.replay import Options

PAPER_RULES = ("greedy", "linear-greedy", "update", "stochastic")


def block_maxima(matrix):
    return matrix.reshape(2, 50, 2, 50).max(axis=(1, 3)).ravel().tolist()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("uniform", [[20] * 4] * 6),
        ("half-half", [[25, 5, 5, 10]] * 2 + [[10, 5, 5, 25]] * 4),
        ("alternating", [[25, 5, 5, 10], [10, 5, 5, 25]] * 3),
    ],
)
def test_the_input_models(model, expected):
    rounds = generate(model, Size(100, 100, 6), np.random.default_rng(0))
    assert [block_maxima(matrix) for matrix in rounds] == expected


def test_section_6_1():
    measurements = [each for trial in value_trials(15, seed=0, rounds=[40]) for each in trial.run(Options())]
    share = {(model, rule): mean for (model, _, rule), mean in means(measurements, "share").items()}
    assert all(each.optimum_proven for each in measurements)
    assert min(share[model, rule] for model in ("uniform", "alternating") for rule in PAPER_RULES) >= 0.80
    assert share["half-half", "stochastic"] > 0.60
    assert max(share["half-half", "greedy"], share["half-half", "linear-greedy"]) < 0.30


def test_the_command_writes_every_figure(boostd, tmp_path):
    result = boostd("experiment", "--quick", "--instances", 1, "--out", tmp_path / "new")
    assert result.returncode == 0, result.stderr
    assert "CPU-throttled, not RAPL" in result.stdout
    for number, panels in ((1, 3), (2, 3), (3, 1)):
        assert (tmp_path / f"new/figure{number}.png").read_bytes().startswith(b"\x89PNG")
        rows = list(csv.DictReader((tmp_path / f"new/figure{number}.csv").read_text().splitlines()))
        assert len({row["panel"] for row in rows}) == panels
        assert all(0 <= float(row["share"]) <= 1.0001 for row in rows)


def test_figure_3_on_a_users_trace_whose_optimum_is_zero(boostd, tmp_path):
    trace = tmp_path / "$\\odd$.csv"
    trace.write_text("round,app,base,boost\n1,a,0,1\n1,b,0,2\n1,c,0,3\n")
    result = boostd("experiment", "--figure", 3, "--profiles", trace, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert {row["share"] for row in csv.DictReader((tmp_path / "figure3.csv").read_text().splitlines())} == {
        ""
    }


def test_a_wrong_file_is_refused_before_anything_runs(boostd, tmp_path):
    (tmp_path / "votes.csv").write_text("round,agent,alternative,rank\n1,p,x,1\n")
    result = boostd("experiment", "--profiles", tmp_path / "votes.csv", "--out", tmp_path / "new")
    assert result.returncode == 2
    assert "needs a profile or a trace" in result.stderr
    assert not (tmp_path / "new").exists()

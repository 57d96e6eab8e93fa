"""The constants are all in one record, and the script that fits them plays the real allocator."""

import ast
import runpy
import shutil
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path

import pytest

from boostd.allocation.two_rungs import tuning
from boostd.lab.simulation import Scenario, oracle, round_robin, simulate

RECORD = Path(tuning.__file__)


@pytest.fixture
def benchmark(monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath / "benchmarks")
    return import_module


def test_no_tuned_number_stands_outside_the_record():
    # Small whole numbers come from the algebra. The others are a quantile and guards against rounding.
    allowed = {0, 1, 2, 3, 4, 5, 6, 12, 1.2816, 1e-3, 1e4, 1e13, 1e18}
    files = {*RECORD.parent.glob("*.py"), *RECORD.parent.glob("../counts/*.py")}
    files -= {RECORD, RECORD.with_name("boosts.py")}
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    numbers = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, int | float)}
    assert numbers <= allowed
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert set(asdict(tuning.TUNING)) <= used and len(asdict(tuning.TUNING)) <= 50


@pytest.mark.parametrize("label", ["staged-varying", "choppy, late counts"])
def test_racks_side_by_side_score_as_each_does_alone(benchmark, label):
    module = benchmark("racks")
    case = module.CASES[label]
    racks = module.Racks(case, [1, 2], rounds=120)
    other, ours = racks.scores([replace(tuning.TUNING, latest_weight=0.01), tuning.TUNING])
    scenario = Scenario(case.profiles(2)[0], rounds=120, reporting=case.reporting, seed=2)
    alone = [run(scenario).score for run in (simulate, round_robin, oracle)]
    assert [ours[1], racks.round_robin[1], racks.oracle[1]] == pytest.approx(alone, rel=1e-6)
    assert other[1] != ours[1]


def test_the_fit_mends_a_bad_constant(benchmark):
    bad = replace(tuning.TUNING, first_mean=4)
    assert benchmark("refit").fit_step(bad, ["steady"], range(24), rounds=30).first_mean < 4


def test_a_quick_refit_rewrites_the_record_and_switches_each_mechanism_off(benchmark, tmp_path, capsys):
    refit, copy = benchmark("refit"), shutil.copy(RECORD, tmp_path)
    refit.main(["--quick", "--write", str(copy)])
    written, old = asdict(runpy.run_path(copy)["TUNING"]), asdict(tuning.TUNING)
    assert written != old and written == pytest.approx(old, rel=0.3)
    rows = dict(line.split(" | ")[:2] for line in capsys.readouterr().out.splitlines() if " | " in line)
    assert all(f"| {name}" in rows for name in refit.SWITCHED_OFF)
    assert float(rows["| realigning late counts"]) < -0.1

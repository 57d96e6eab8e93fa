"""A small, seeded part of benchmarks/trial.py: the interval against separate runs of each policy."""

from importlib import import_module

import numpy as np
import pytest


@pytest.fixture
def study(monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath / "benchmarks")
    return import_module("trial")


@pytest.mark.parametrize(
    ("name", "most_bias", "most_spread"),
    [("watts-phases", 0.02, 0.07), ("rungs-rough", 0.025, 0.085), ("watts-no-gain", 0.05, 0.27)],
)
def test_the_interval_holds_the_true_gain(study, name, most_bias, most_spread):
    """The bounds are in logs, and fixed, so that a noisier measurement does not widen its own."""
    racks = study.CASES[name].racks(seeds=100, hours=0.75, seed=2)
    *_, last = racks.looks(share=0.5)
    true = 1 if "no-gain" in name else racks.true_gains()[0][-1]
    known = np.isfinite(last.overall.ratio)
    assert known.mean() >= 0.8 and study.misses(last.overall, true)[known].mean() <= 0.15
    errors = np.log(last.overall.ratio / true)[known]
    assert abs(errors.mean()) < most_bias and errors.std() < most_spread
    # Any interval would hold if it were wide enough.
    assert np.nanmedian(np.log(last.overall.ratio / last.overall.low)) < 3 * most_spread

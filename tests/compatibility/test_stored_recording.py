"""A folder that a release's `boostd record` filled."""

import csv
import json
import shutil

import pytest

from tests.compatibility.carried_on import STORED
from tests.support.spark import require_spark

RECORDING = STORED / "94ec2e4/recording"  # 95983c2 writes the same format


def test_record_carries_on_from_it(tmp_path, boostd):
    require_spark()
    folder = shutil.copytree(RECORDING, tmp_path / "recording")
    result = boostd("record", "KMeans", "--backend", "simulated", "--scale", 0.02, "-o", folder, "--json")
    assert result.returncode == 0 and not (folder / "logs").exists(), result.stderr
    rows = list(csv.DictReader((RECORDING / "profiles.csv").read_text().splitlines()))
    totals = {key: sum(float(row[key]) for row in rows) for key in ("tasks", "base_seconds", "boost_seconds")}
    shown = json.loads(result.stdout)["apps"]["KMeans"]
    assert {key: shown[key] for key in totals} == pytest.approx(totals)

import subprocess
import sys

import pytest

from tests.support import kernel
from tests.support.daemon import Process, app, write_config
from tests.support.kills import PACKAGES
from tests.support.powercap import LONG, add_packages, contents, limits


@pytest.mark.timeout(600)
def test_200_kills_never_break_the_budget_the_store_or_the_original_limits(tmp_path, pytestconfig):
    add_packages(tmp_path / "plain", PACKAGES)
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"):
        command = [sys.executable, "-m", "tests.support.kills", tmp_path, "200"]
        result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("200 kills")
    print(result.stdout)


@pytest.mark.parametrize("config_now", [None, "[power", '[state]\ndirectory = "other"\n[fleet]'])
def test_reset_works_after_a_crash_whatever_became_of_the_config(tmp_path, boostd, monkeypatch, config_now):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    zones = add_packages(tmp_path / "sys", 3)
    originals = [contents(zone) for zone in zones]
    path = write_config(tmp_path, [app("a", 0), app("b", 1)])
    good = path.read_text()
    with Process(path):
        path.write_text(config_now or good)
    (zones[0] / LONG).write_text("")  # as a kill in the middle of a write leaves a plain file
    lowered = boostd("reset", "-c", path, "--to", "base")
    assert lowered.returncode == 0 and "--to original" in lowered.stdout
    assert [limits(zone) for zone in zones] == [(30, 30), (30, 30), (165, 198)]
    path.write_text(good)
    assert boostd("reset", "-c", path, "--to", "original").returncode == 0
    assert [contents(zone) for zone in zones] == originals


def test_the_reset_after_a_crash_loads_nothing_slow(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    [zone] = add_packages(tmp_path / "sys", 1)
    with Process(path := write_config(tmp_path, [app("a", 0)])):
        assert limits(zone) == (130, 130)
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "boostd",
        "reset",
        "-c",
        path,
        "--to=base",
        "--managed-only",
    ]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert limits(zone) == (30, 30) and "typer" in imports
    assert "numpy" not in imports and "daemon.config" not in imports

"""`boostd record`, with real Spark. RAPL here is a folder of plain files in the shape of powercap."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from boostd.formats import read_profiles
from boostd.power import sole_writer
from boostd.power.simulated import lay_out
from tests.support.spark import has_ended, require_spark, wait_for

ZONE = "class/powercap/intel-rapl:0"


@pytest.fixture(autouse=True)
def spark():
    require_spark()


@pytest.fixture
def sysfs(tmp_path):
    """Without its marker, nothing tells this folder from real hardware."""
    root = tmp_path / "sys"
    lay_out(root, ["package-0"])
    (root / "SIMULATED").unlink()
    cpus = root / "devices/system/cpu"
    (cpus / "cpu0").rename(cpus / f"cpu{min(os.sched_getaffinity(0))}")
    return root


@pytest.fixture
def record(tmp_path):
    """The arguments of a short recording. The machine's own /sys is never used."""
    return ["record", "steady", "--scale", "0.05", "--sysfs", tmp_path / "sys", "-o", tmp_path / "out"]


def start(arguments):
    command = [sys.executable, "-m", "boostd", *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.PIPE, text=True)


def driver_of(process):
    for child in process.children():
        with contextlib.suppress(psutil.NoSuchProcess):
            if "boostd.lab.spark.driver" in child.cmdline():
                return child
    return None


def settings(sysfs):
    return {path.name: path.read_text() for path in (sysfs / ZONE).iterdir()}


def cap_watts(sysfs):
    return int((sysfs / ZONE / "constraint_0_power_limit_uw").read_text() or 0) / 1e6


def test_without_rapl_spark_is_slowed_and_a_second_run_carries_on(boostd, record, tmp_path):
    with start([*record, "--json"]) as process:
        driver = wait_for(lambda: driver_of(process))
        wait_for(lambda: driver.status() == psutil.STATUS_STOPPED)
        report = json.loads(process.communicate()[0])
    assert report["label"].startswith("CPU-throttled, not RAPL measurements")
    (profile,) = read_profiles(report["file"])
    assert profile.tasks.sum() == report["apps"]["steady"]["tasks"] == 200

    saved = (tmp_path / "out/profiles.csv").read_text()
    second = boostd(*record)
    assert "steady is recorded already" in second.stderr
    assert "CPU-throttled, not RAPL measurements" in second.stdout
    unlike = boostd(*record, "--base-watts", 60)
    assert unlike.returncode == 2
    assert "was not recorded with these settings" in unlike.stderr
    assert (tmp_path / "out/profiles.csv").read_text() == saved


def test_rapl_is_used_where_it_exists_and_given_back(record, sysfs):
    original = settings(sysfs)
    with start([*record, "--json"]) as process:
        wait_for(lambda: cap_watts(sysfs) == 30)
        wait_for(lambda: cap_watts(sysfs) == 130)
        driver = wait_for(lambda: driver_of(process))
        jvm = wait_for(driver.children)[0]
        assert jvm.cpu_affinity() == [min(os.sched_getaffinity(0))]
        report = json.loads(process.communicate()[0])
    assert report["label"] == "RAPL: package-0 capped at 30 W and 130 W"
    assert report["apps"]["steady"]["tasks"] == 200
    assert settings(sysfs) == original


def test_limits_come_back_after_a_kill_and_an_interrupted_second_run(record, sysfs):
    original = settings(sysfs)
    with start(record) as killed:
        # Spark starts after the last write. A kill during one would leave a plain file empty.
        wait_for(lambda: driver_of(killed))
        assert cap_watts(sysfs) == 30
        killed.kill()
    with start([*record, "--base-watts", 40]) as stopped:
        wait_for(lambda: cap_watts(sysfs) == 40)
        driver = wait_for(lambda: driver_of(stopped))
        stopped.send_signal(signal.SIGTERM)
    assert stopped.returncode == 128 + signal.SIGTERM
    assert has_ended(driver)
    assert settings(sysfs) == original


def test_zones_that_a_daemon_holds_are_left_alone(boostd, record, sysfs):
    original = settings(sysfs)
    with sole_writer(sysfs / "class/powercap"):
        result = boostd(*record)
    assert result.returncode == 1
    assert "another boostd is already running" in result.stderr
    assert settings(sysfs) == original


def test_rapl_that_was_asked_for_is_never_replaced_by_the_slowing(boostd, record):
    result = boostd(*record, "--backend", "rapl")
    assert result.returncode == 1
    assert "add --backend simulated" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["WordCount"], 'there is no workload "WordCount"'),
        (["--boost-watts", "20"], "--boost-watts above it"),
        (["--base-watts", "140", "--boost-watts", "200"], "slows nothing at a base level of 140 W"),
        (["--scale", "nan"], "--scale must be above 0"),
        (["-o", __file__], "Give --output a folder"),
    ],
)
def test_bad_arguments_are_named(boostd, record, arguments, message):
    result = boostd(*record, *arguments)
    assert result.returncode == 2
    assert message in result.stderr

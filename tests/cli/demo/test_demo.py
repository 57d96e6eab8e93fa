import re
import shutil
import signal
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest

from tests.support.daemon import until
from tests.support.fleet import local_etcd
from tests.support.spark import has_ended, require_spark

ANY_PORT = ("--listen", "127.0.0.1:0")


def speedups(output):
    return re.findall(r"^ *(\w+) +\d+% +([\d.]+)x +([\d.]+)x", output, re.MULTILINE)


def speeds(output):
    """For each application: its size, mean cap, and speed under the daemon, the even split and demand."""
    rows = re.findall(r"(?m)^ *[\w-]+ +([\d.]+) +(\d+) W +([\d.]+)% +([\d.]+)% +([\d.]+)%", output)
    return np.array(rows, dtype=float)


def whole_fleet(url):
    """A host's status, once it shows six hosts and a cap above base."""
    status = httpx.get(f"{url}/v1/status", trust_env=False, timeout=30).json()
    return status["boosted"] and len(status["fleet"]["hosts"]) == 6 and status


@pytest.mark.parametrize("flags, words", [([], "exact profile"), (["--blind"], "had only task counts")])
def test_the_demo_ends_with_each_speedup_beside_round_robins(boostd, flags, words):
    result = boostd("demo", "--rounds", 24, "--round-seconds", 0.05, *flags, *ANY_PORT)
    assert words in result.stdout
    assert result.returncode == 0 and "SIMULATED" in result.stdout and "Round 24" in result.stdout
    rows = speedups(result.stdout)
    assert len(rows) == 12 and "KMeans" in dict(row[:2] for row in rows)
    assert all(max(float(row[column]) for row in rows) > 1.1 for column in (1, 2))


@pytest.mark.parametrize("flags, words", [([], "had only task counts"), (["--informed"], "the true curves")])
def test_the_demo_in_watts_ends_with_each_speed_beside_the_baselines(boostd, flags, words):
    # A busy machine overruns shorter rounds, which then span whole phases, and the mean caps even out.
    result = boostd("demo", "--watts", "--rounds", 24, "--round-seconds", 0.25, *flags, *ANY_PORT)
    said = " ".join(result.stdout.split())
    assert result.returncode == 0 and words in said and "generated, not measured" in said
    sizes, cap_watts, own, even, _ = speeds(result.stdout).T
    assert set(sizes) == {4, 2, 1, 0.5, 0.33} and np.ptp(cap_watts) > 10
    worst_percent = float(re.search(r"Worst off against the even split is \S+, at (\S+)%", said)[1])
    assert worst_percent == pytest.approx(100 * (own / even - 1).min(), abs=0.3)


@pytest.mark.parametrize("flags, devices", [([], "12 packages,"), (["--gpus"], "12 packages and 6 GPUs,")])
def test_with_the_rule_even_the_demo_finds_the_even_splits_speeds(boostd, flags, devices):
    brief = ("--rounds", 24, "--round-seconds", 0.05)
    result = boostd("demo", "--watts", "--rule", "even", *flags, *brief, *ANY_PORT)
    assert devices in result.stdout
    sizes, _, own, even, demand = speeds(result.stdout).T
    # Neighbours pass watts on at each tick of the demo, but only at each round of a yardstick.
    assert (abs(own - even) <= np.where(sizes < 1, 1.5, 0.11)).all(), result.stdout
    assert own != pytest.approx(demand, abs=1)


@pytest.mark.parametrize(
    "flags",
    [
        "--round-seconds=0",
        "--listen=8130",
        "--rule=best",
        "--rule=even",
        "--spark --fleet",
        "--informed --blind",
        "--gpus",
    ],
)
def test_a_bad_option_is_named(boostd, flags):
    result = boostd("demo", *flags.split())
    assert result.returncode == 2 and re.split("[= ]", flags)[0] in result.stderr


@pytest.mark.timeout(600)
def test_the_spark_demo_counts_as_the_event_logs_do_and_boosts_help(boostd):
    require_spark()
    # In shorter rounds a busy Spark's counts come a round late, and the boost is credited to the wrong one.
    result = boostd("demo", "--spark", "--rounds", 9, "--rule", "round-robin", *ANY_PORT, timeout=550)
    assert result.returncode == 0, result.stdout + result.stderr
    rows = re.findall(r"spark-\d +(\d+) +(\d+) .* ([\d.]+)x *$", result.stdout, re.MULTILINE)
    assert len(rows) == 3 and all(counted == logged != "0" for counted, logged, _ in rows)
    assert sum(float(gain) for *_, gain in rows) / 3 > 1.15, result.stdout  # over 2.5 on a quiet machine


@pytest.mark.timeout(600)
def test_the_spark_demo_in_watts_moves_power_away_from_the_one_that_cannot_use_it(boostd):
    require_spark()
    result = boostd("demo", "--spark", "--watts", "--rounds", 9, "--round-seconds", 1, *ANY_PORT, timeout=550)
    assert result.returncode == 0, result.stdout + result.stderr
    rows = re.findall(r"spark-\d +(\d+) +(\d+) +\d+ W +(\d+) W +(\d+) W +([\d.]+) \(", result.stdout)
    counted, logged, cap_watts, drawn_watts, paces = np.array(rows, dtype=float).T
    assert len(rows) == 3 and all(counted == logged) and all(counted > 0)
    assert cap_watts[2] < 70 < cap_watts[:2].mean(), result.stdout  # the even split is 80 W
    assert drawn_watts[2] <= 45 and drawn_watts[:2].mean() > 65, result.stdout
    assert paces[:2].mean() > paces[2], result.stdout


@pytest.mark.parametrize(
    "flags, ending, rows",
    [([], signal.SIGINT, speedups), ([], signal.SIGKILL, None), (["--watts"], signal.SIGINT, speeds)],
)
def test_the_fleet_demo_serves_the_whole_fleet_and_leaves_no_process(tmp_path, flags, ending, rows):
    local_etcd(tmp_path)  # skips where there is none
    if ending == signal.SIGKILL and not shutil.which("setpriv"):
        pytest.skip("setpriv is not installed")
    command = ["env", f"TMPDIR={tmp_path}", sys.executable, "-m", "boostd", "demo", "--fleet", "--rounds=0"]
    with subprocess.Popen([*command, *flags, *ANY_PORT], stdout=subprocess.PIPE, text=True) as demo:
        try:
            opening = demo.stdout.readline()
            url = next(line for line in demo.stdout if line.startswith("host-6:")).split()[1].rstrip(",")
            status = until(lambda: whole_fleet(url))
            children = psutil.Process(demo.pid).children()
        finally:
            demo.send_signal(ending)
        output = demo.stdout.read()
    budget_watts = float(re.search(r"share (\d+) W", opening)[1]) if flags else 560
    assert (status["budget_watts"], len(children)) == (budget_watts, 7)
    assert not flags or {"rack-1", "rack-2"} <= {limit["name"] for limit in status["limits"]}
    until(lambda: all(map(has_ended, children)))
    assert ending == signal.SIGKILL or (demo.returncode, len(rows(output))) == (0, 10 if flags else 12)

"""What it means for today's daemon to carry on from a release."""

import json
import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.compatibility import surface
from tests.support.daemon import Process, working
from tests.support.waiting import wait_for

RELEASES = ["94ec2e4", "95983c2"]
STORED = Path(__file__).with_name("releases")
WRITTEN_IN = "/tmp/boostd-release"


@contextmanager
def running(config):
    """Today's daemon, which may neither find damage nor use a former name."""
    with Process(config, prefix=["env", "PYTHONWARNINGS=always::DeprecationWarning"]) as daemon:
        yield daemon
    assert "damaged" not in daemon.log and not re.search("DeprecationWarning: .* is now ", daemon.log), (
        daemon.log
    )


def zones_of(folder):
    return sorted((folder / "sys/class/powercap").iterdir())


def by_name(record):
    return {app["name"]: app for app in record["apps"]}


def part_of(today, released):
    """`today` without the fields that have been added since, so that it compares equal to `released`."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: part_of(today[key], released[key]) for key in released if key in today}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return list(map(part_of, today, released))
    return today


def rounds_after(daemon, number):
    """Oldest first, once there are any."""

    def look():
        rounds = daemon.get("/v1/rounds", params={"limit": 1000}).json()["rounds"]
        return [record for record in reversed(rounds) if record["round"] > number]

    return wait_for(look, f"a round after {number}")


def assert_same_account(today, released):
    fields = ("weight", "accrued", "realised_speedup", "boost_share")
    assert {key: today[key] for key in fields} == pytest.approx(
        {key: released[key] for key in fields}, rel=0.01
    )


def assert_same_estimate(today, released, release):
    """The estimator is 95983c2's. That of 94ec2e4 read the same evidence with other constants."""
    tolerance = 0.12 if release == "94ec2e4" else 0.02
    width, released_width = (app["speedup_high"] / app["speedup_low"] for app in (today, released))
    assert today["speedup"] == pytest.approx(released["speedup"], rel=tolerance), today["name"]
    assert width < (1 + tolerance) * released_width, today["name"]


def assert_same_curve(today, released):
    """Up to its last cap. Above that, a curve follows the last round's draw, which a first round lacks."""
    assert today["known"] and released["known"], today["name"]
    now, then = today["curve"], released["curve"]
    speed = np.interp(then["watts"], now["watts"], now["speed"])
    speed /= np.interp(then["even_watts"], then["watts"], speed)
    tried = np.array(then["watts"]) <= max(released["last_cap_watts"], then["even_watts"])
    assert speed[tried] == pytest.approx(np.array(then["speed"])[tried], rel=0.03), (
        today["name"],
        speed,
        then,
    )


def assert_same_routes(daemon, release, file="served.json"):
    today, released = (
        dict(surface.routes(daemon)),
        json.loads((STORED / release / file).read_text())["routes"],
    )
    missing = {route: set(words.split()) - set(today[route].split()) for route, words in released.items()}
    assert {route: words for route, words in missing.items() if words} == {}


def assert_same_metrics(daemon, folder, release, file="served.json"):
    """The packages in `folder` draw meanwhile, since a draw that is not known has no sample."""
    released = json.loads((STORED / release / file).read_text())["metrics"]
    counters = folder.glob("**/devices/virtual/powercap/*/*/energy_uj")
    with working(dict.fromkeys(counters, lambda: 20e6)):
        wait_for(lambda: daemon.status()["power_watts"], "a draw")
        daemon.rounds_pass(3)
        today = dict(surface.metrics(daemon))
    changed = {name: today.get(name) for name, words in released.items() if today.get(name) != words}
    assert not changed, changed

"""Levels that are "auto", the record of each device's base, and watching with no write."""

import json

import pytest

from boostd.daemon.config.file import load_config
from boostd.daemon.reset import reset
from boostd.errors import InputError
from boostd.power.probe.findings import Findings
from boostd.power.probe.record import Probe, save_probe
from tests.support.daemon import app, play, write_config
from tests.support.powercap import ENERGY_ONLY, LONG, SHORT, add_zone, contents, limits

RATING = "constraint_0_max_power_uw"


@pytest.fixture
def zones(tmp_path):
    """A part of 150 W and one of 270 W."""
    files = [{LONG: watts * 10**6, SHORT: watts * 1_200_000, RATING: watts * 10**6} for watts in (150, 270)]
    return [
        add_zone(tmp_path / "sys", f"intel-rapl:{n}", f"package-{n}", **own) for n, own in enumerate(files)
    ]


def config(tmp_path, zones=(0, 1), **power):
    keys = {"budget_watts": 400, "base_watts": "auto", "boost_watts": "auto", "on_stop": "base", **power}
    return write_config(tmp_path, [app("a", *zones, progress=None)], power=keys)


def ranges(status):
    return [(zone.base_watts, zone.boost_watts) for zone in status.zones]


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        ({}, [(60, 150), (108, 270)]),
        ({"base_watts": 140}, [(140, 150), (140, 270)]),
        ({"boost_watts": 100}, [(60, 100), (100, 100)]),
    ],
)
def test_each_package_has_its_own_range_from_its_rating(tmp_path, zones, power, expected):
    status = play(config(tmp_path, **power), 1)
    assert ranges(status) == expected
    assert [max(limits(zone)) for zone in zones] == [base_watts for base_watts, _ in expected]


def test_a_stored_probe_comes_before_the_rating(tmp_path, zones):
    (tmp_path / "state").mkdir()
    found = Findings("package-1", 270, True, floor_watts=50, most_watts=188, settle_seconds=0.01, loaded=True)
    save_probe(tmp_path / "state", Probe("", True, "", 0.32, 1, (found,)))
    assert ranges(play(config(tmp_path), 1)) == [(60, 150), (52, 200)]


def test_a_reset_with_no_config_takes_each_package_to_its_own_base(tmp_path, zones):
    play(path := config(tmp_path), 1)
    for zone in zones:
        for file in LONG, SHORT:
            (zone / file).write_text("145000000")
    path.unlink()
    reset(path, True, tmp_path / "state", True)
    assert list(map(limits, zones)) == [(60, 60), (108, 108)]


def test_a_record_of_format_2_gives_each_package_its_one_base(tmp_path, zones):
    play(config(tmp_path, base_watts=40, boost_watts=130), 1)
    for file in (tmp_path / "state").glob("original-limits*"):
        record = json.loads(file.read_text())
        del record["ranges"], record["is_probing"]
        file.write_text(json.dumps({**record, "format": 2}))
    reset(path := config(tmp_path), True, None, False)
    record = json.loads((tmp_path / "state/original-limits.json").read_text())
    assert (record["format"], record["ranges"]) == (3, {"package-0": [40, 150], "package-1": [40, 270]})
    reset(path, False, None, False)
    assert list(map(limits, zones)) == [(150, 180), (270, 324)]


def test_auto_needs_a_budget_in_watts(tmp_path):
    with pytest.raises(InputError, match='"auto" goes with budget_watts'):
        load_config(write_config(tmp_path, [app("a", 0)], power={"base_watts": "auto"}))


def test_watching_writes_and_records_nothing_and_reports_the_real_limits(tmp_path, zones):
    zones.append(add_zone(tmp_path / "sys", "intel-rapl:2", "package-2", like=ENERGY_ONLY))
    before = list(map(contents, zones))
    path = config(tmp_path, (0, 1, 2), budget_watts=250, watch_only=True, on_stop="original")
    status = play(path)
    reset(path, True, None, False)
    assert [zone.cap_watts for zone in status.zones[:2]] == [150, 270] and len(status.zones) == 3
    assert not [fault for fault in status.faults if fault.severity == "error"]
    assert list(map(contents, zones)) == before and not list((tmp_path / "state").glob("original*"))


@pytest.mark.parametrize(("flags", "devices"), [((300,), 2), ((800, "--gpus"), 4)])
def test_init_simulates_a_two_socket_server_with_automatic_levels(tmp_path, boostd, flags, devices):
    boostd("init", "-c", path := tmp_path / "boostd.toml", "--simulated", "--budget-watts", *flags)
    assert load_config(path).power.levels.is_base_auto
    listed = json.loads(boostd("zones", "-c", path, "--json").stdout)
    assert (len(listed["zones"]), len(listed["zones"] + listed["gpus"])) == (2, devices)

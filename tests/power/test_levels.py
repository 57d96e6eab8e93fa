"""A base is raised only where it fits, no cap passes an original limit, and the originals are never lost."""

from itertools import permutations

import pytest

from boostd.daemon.reset import reset
from boostd.power import CapController, Levels, OriginalLimitsFile, Sysfs
from tests.support.daemon import app, faults_of, play, write_config
from tests.support.powercap import LONG, SHORT, add_packages, add_zone, limits

OWNERS = {"package-0": "a", "package-1": "b"}


class Lockable(Sysfs):
    locked = None

    def write(self, path, value):
        if path.parent.name == self.locked:
            raise OSError(61, "")
        super().write(path, value)


def controller(tmp_path, base_watts=30, sysfs=None):
    levels = Levels(base_watts, 130, settle_seconds=0)
    return CapController(sysfs or Sysfs(tmp_path / "sys"), levels, OriginalLimitsFile(tmp_path))


def watts(zones):
    return [max(limits(zone)) for zone in zones]


@pytest.fixture
def zones(tmp_path):
    return add_packages(tmp_path / "sys", 2)


@pytest.mark.parametrize("budget", [(200,), ()], ids=["given", "the bases alone"])
def test_a_higher_base_waits_while_a_stuck_package_leaves_no_room(tmp_path, zones, budget):
    caps = controller(tmp_path, sysfs=(sysfs := Lockable(tmp_path / "sys")))
    caps.take(OWNERS)
    caps.set_caps([(["package-0"], 130), (["package-1"], 70)], 200)
    sysfs.locked = "intel-rapl:0"
    higher = Levels(100, 130, settle_seconds=0)
    is_in_force = caps.set_levels(higher, *budget)
    assert sum(watts(zones)) <= 200
    assert (is_in_force, caps.levels.base_watts, OriginalLimitsFile(tmp_path).load().base_watts) == (
        False,
        30,
        30,
    )
    sysfs.locked = None
    assert caps.set_levels(higher, *budget) and watts(zones) == [100, 100]


def test_a_base_that_does_not_fit_disturbs_no_cap_however_often_it_is_asked_for(tmp_path, zones):
    caps = controller(tmp_path)
    caps.take(OWNERS)
    caps.set_caps([(["package-0"], 70)], 100)
    assert not caps.set_levels(Levels(70, 130, settle_seconds=0), 100)
    assert watts(zones) == [70, 30]


@pytest.mark.parametrize(("budget_watts", "base_watts"), [(100, 30), (140, 70)])
def test_a_restart_keeps_the_old_base_unless_the_new_one_fits(tmp_path, zones, budget_watts, base_watts):
    controller(tmp_path).take(OWNERS)
    controller(tmp_path, 70).take(OWNERS, budget_watts=budget_watts)
    assert watts(zones) == [base_watts] * 2


def test_a_reset_to_base_never_goes_above_the_base_in_force(tmp_path, zones):
    for base_watts, expected_watts in (50, 50), (70, 50), (40, 40):
        reset(write_config(tmp_path, [app("a", 0, 1)], power={"base_watts": base_watts}), True, None, False)
        assert watts(zones) == [expected_watts] * 2


def test_a_limit_held_below_base_is_not_lifted_while_the_budget_is_exceeded(tmp_path, zones):
    caps = controller(tmp_path, sysfs=(sysfs := Lockable(tmp_path / "sys")))
    caps.take(OWNERS)
    caps.set_caps([(["package-0"], 130)], 160)
    sysfs.locked = "intel-rapl:0"
    (zones[1] / LONG).write_text("9000000")
    caps.set_caps([], 100)
    assert limits(zones[1])[0] == 9
    caps.set_caps([], 160)
    assert limits(zones[1]) == (30, 30)


@pytest.mark.parametrize("calls", list(permutations(["set_levels", "give_back", "set_caps"], 2)))
def test_no_call_before_the_first_take_loses_the_saved_originals(tmp_path, calls):
    zone = add_zone(tmp_path / "sys", "intel-rapl:0", "package-0", **{LONG: 120_000_000})
    controller(tmp_path).take({"package-0": "a"})
    caps = controller(tmp_path, 50)
    for call in calls:
        getattr(caps, call)(*{"set_levels": [Levels(40, 130)], "set_caps": [[], 100]}.get(call, []))
    caps.take({"package-0": "a"})
    caps.give_back()
    assert limits(zone) == (120, 198)


@pytest.mark.parametrize(
    ("firmware", "cap_watts"),
    [
        ({LONG: 150_000_000}, 150),
        ({LONG: 400_000_000, SHORT: 400_000_000, "enabled": 0}, 165),
        ({LONG: 0}, 165),
        ({LONG: 25_000_000, SHORT: 28_000_000}, 25),
    ],
    ids=["its limit", "its rating, as the limit is off", "its rating, as the limit is zero", "below base"],
)
def test_no_cap_is_above_the_original_limit(tmp_path, firmware, cap_watts):
    zone = add_zone(tmp_path / "sys", "intel-rapl:0", "package-0", **firmware)
    caps = CapController(Sysfs(tmp_path / "sys"), Levels(30, 270, settle_seconds=0), None)
    caps.take({"package-0": "a"})
    caps.set_caps([(["package-0"], 270)], 1000)
    assert limits(zone) == (cap_watts, cap_watts)


def test_a_package_that_comes_during_a_move_is_held_to_its_original_limit_too(tmp_path, zones):
    caps = controller(tmp_path)
    caps.take({"package-2": "a"}, may_be_late=True)
    late = add_zone(tmp_path / "sys", "intel-rapl:2", "package-2", **{LONG: 120_000_000})
    caps.set_caps([(["package-2"], 130)], 130)
    assert limits(late) == (120, 120)


def test_the_status_says_where_a_cap_stops(tmp_path, zones):
    status = play(write_config(tmp_path, [app("a", 0)], power={"boost_watts": 270}))
    assert (status.zones[0].cap_watts, status.zones[0].boost_watts) == (165, 165)
    assert "Its cap stops at 165 W" in faults_of(status, "firmware")[0]


def test_a_reset_leaves_a_limit_that_is_below_the_recorded_base(tmp_path, zones):
    controller(tmp_path).take(OWNERS, budget_watts=60)
    (zones[0] / LONG).write_text("9000000")
    reset(tmp_path / "no config", True, tmp_path, True)
    assert limits(zones[0])[0] == 9

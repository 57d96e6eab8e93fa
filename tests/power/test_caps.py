"""Caps at any wattage: who gets what, which files are written, and what the meter makes of it."""

import pytest

from boostd.daemon.host.packages import Packages
from boostd.power import CapController, Levels, Sysfs
from tests.support.powercap import LONG, SHORT, XEON, add_packages, limits, number

NAMES = [f"package-{index}" for index in range(3)]


class Rack(Sysfs):
    """Three packages on a virtual clock. Each draws `draw(cap)`, and every write and wait is noted."""

    slow_seconds = 0
    """How long the second package's energy counter takes to answer."""

    def __init__(self, root):
        super().__init__(root)
        self.zones = add_packages(root, 3)
        self.now, self.events, self.locked, self.draw = 0.0, [], set(), lambda cap_watts: cap_watts
        self.caps = CapController(self, Levels(30, 130), None, lambda: self.now, self.sleep)
        self.packages = Packages(self.caps, self, lambda: self.now, dry_run=False)
        self.packages.take(dict(zip(NAMES, "abc", strict=True)), self.caps.levels)
        self.sleep(5)
        self.packages.measure()

    def read(self, path):
        text = super().read(path)
        if self.slow_seconds and (path.parent.name, path.name) == (self.zones[1].name, "energy_uj"):
            self.sleep(self.slow_seconds)
        return text

    def write(self, path, value):
        if (index := int(path.parent.name[-1])) in self.locked:
            raise PermissionError(13, "")
        self.events.append((index, path.name, value / 1e6))
        super().write(path, value)

    def sleep(self, seconds):
        waited = self.events.pop() if self.events and isinstance(self.events[-1], float) else 0.0
        self.events.append(round(waited + seconds, 2))
        self.now += seconds
        for zone in self.zones:
            used_uj = round(self.draw(limits(zone)[0]) * seconds * 1e6)
            (zone / "energy_uj").write_text(
                str((number(zone / "energy_uj") + used_uj) % XEON["max_energy_range_uj"])
            )

    def set(self, budget_watts, *caps_watts):
        self.events = []
        groups = [([name], watts) for name, watts in zip(NAMES, caps_watts, strict=True)]
        return self.packages.set_caps(groups, budget_watts)

    def watts(self):
        return [max(limits(zone)) for zone in self.zones]

    def end_round(self, seconds=5):
        self.sleep(seconds - self.now % seconds)
        self.packages.measure()
        return self.packages.reports("host")


@pytest.fixture
def rack(tmp_path):
    return Rack(tmp_path)


def test_cuts_come_first_then_one_wait_then_raises_and_an_unchanged_cap_is_not_written(rack):
    rack.set(240, 80, 80, 80)
    assert rack.set(240, 95, 80, 65)
    assert rack.events == [(2, LONG, 65), (2, SHORT, 65), 0.96, (0, SHORT, 95), (0, LONG, 95)]
    rack.set(240, 95, 80, 65)
    assert rack.events == []


def test_a_raise_that_does_not_fit_keeps_what_it_has_and_the_next_gets_what_fits(rack):
    rack.set(200, 100, 50, 30)
    assert rack.set(200, 100, 130, 50)
    assert rack.watts() == [100, 50, 50]


def test_a_package_that_cannot_be_lowered_stays_counted(rack):
    rack.set(240, 130, 55, 55)
    rack.locked.add(0)
    assert rack.set(240, 30, 80, 130)
    assert rack.watts() == [130, 80, 30]
    assert [zone.stuck_watts for zone in rack.packages.reports("host")] == [100, 0, 0]


def test_a_cut_of_the_budget_has_settled_when_the_call_returns_or_the_caller_is_told(rack):
    rack.set(300, 100, 100, 100)
    assert rack.set(180, 100, 100, 100)
    assert (rack.watts(), rack.events[-1]) == ([100, 30, 30], 0.96)
    rack.locked.add(0)
    assert not rack.set(150, 50, 50, 50)
    assert rack.watts() == [100, 30, 30] and not rack.packages.is_ready(150)


def test_the_mean_draw_and_the_energy_are_true_though_the_cap_moves_every_round(rack):
    rack.set(200, 100, 70, 30)
    before = rack.end_round()
    rack.set(200, 60, 110, 30)
    after = rack.end_round()
    means = [60, (70 * 0.96 + 110 * 4.04) / 5, 30]
    assert [zone.power_watts for zone in after] == pytest.approx(means)
    used = [new.energy_joules - old.energy_joules for old, new in zip(before, after, strict=True)]
    assert used == pytest.approx([5 * watts for watts in means])


def test_a_floor_above_the_low_caps_is_found_though_no_cap_comes_twice(rack):
    rack.draw = lambda cap_watts: max(cap_watts, 62)
    for step in range(3):
        rack.set(400, 35 + 5 * step, 100 - 5 * step, 70)
        rack.end_round()
        rack.set(400, 120 + step, 70, 100)
        reports = rack.end_round()
    assert [zone.over_cap for zone in reports] == [True, False, False]


@pytest.mark.parametrize(("lag_seconds", "is_over"), [(0.9, False), (2, True)])
def test_power_may_take_the_settling_time_to_follow_each_cut(rack, lag_seconds, is_over):
    for _ in range(4):
        rack.set(400, 130, 30, 30)
        rack.end_round()
        rack.set(400, 30, 30, 30)
        rack.draw = lambda cap_watts: 130
        rack.sleep(lag_seconds)
        rack.draw = lambda cap_watts: cap_watts
        reports = rack.end_round()
    assert reports[0].over_cap == is_over


def test_a_counter_that_stands_still_gives_no_draw_and_a_warning_until_it_moves(rack):
    rack.draw = lambda cap_watts: 0
    assert [zone.power_watts for zone in rack.end_round()] == [None] * 3
    assert ["stands still" in fault.message for fault in rack.packages.faults()] == [True] * 3
    rack.draw = lambda cap_watts: 25
    assert [rack.end_round()[0].power_watts for _ in range(2)] == [None, 25]
    assert not list(rack.packages.faults())


@pytest.mark.parametrize(("is_polled", "watts"), [(True, 130), (False, None)])
def test_a_round_may_be_longer_than_the_counters_range(rack, is_polled, watts):
    rack.set(400, 130, 130, 130)
    rack.end_round()
    for _ in range(500):
        rack.sleep(5)
        if is_polled:
            rack.packages.poll()
    assert rack.end_round()[0].power_watts == pytest.approx(watts)


def test_a_slow_device_does_not_change_any_devices_mean_cap_or_draw_over_a_round(rack):
    rack.draw = lambda cap_watts: cap_watts / 2
    rack.set(240, 80, 80, 80)
    before, began = rack.end_round(), rack.now
    for slow_seconds in (2, 0, 1):
        rack.slow_seconds = slow_seconds
        rack.sleep(5)
        ended, after = rack.packages.measure(), rack.packages.reports("host")
        for old, new in zip(before, after, strict=True):
            assert (new.cap_joules - old.cap_joules) / (ended - began) == pytest.approx(80)
            assert (new.drawn_joules - old.drawn_joules) / (ended - began) == pytest.approx(40)
        before, began = after, ended

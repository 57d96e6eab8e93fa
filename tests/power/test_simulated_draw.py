"""Energy counters that follow a steered draw, on the FUSE model and on simulated RAPL."""

import time

import pytest

from boostd.power import Meter, Sysfs
from boostd.power.rapl.package import Package
from boostd.power.simulated import SimulatedSysfs, lay_out
from boostd.power.simulated_draw import Draw, set_draw
from tests.support import kernel
from tests.support.waiting import wait_for

CURVE = [(40, 38), (60, 50), (100, 70)]


@pytest.mark.parametrize(("cap_watts", "watts"), [(30, 38), (40, 38), (50, 44), (80, 60), (130, 70)])
def test_a_curve_is_followed_between_its_points_and_held_past_its_ends(cap_watts, watts):
    assert Draw(curve=CURVE).watts(cap_watts) == watts


@pytest.fixture(params=["fuse", "simulated"])
def machine(request, tmp_path):
    """A package, its meter, and the plain folder that steers it."""
    lay_out(plain := tmp_path / "plain", ["package-0"])

    def parts(sysfs):
        package = Package(sysfs, "package-0")
        return package, Meter(sysfs, package), plain / "class/powercap/intel-rapl:0"

    if request.param == "simulated":
        yield parts(SimulatedSysfs(plain))
    else:
        with kernel.mounted(plain, tmp_path / "sys") as mount:
            yield parts(Sysfs(mount))


def test_the_counter_follows_the_demand_the_floor_the_lag_and_the_clamp(machine):
    package, meter, zone = machine

    def draws(watts):
        def measured():
            meter.measure(time.monotonic(), None)
            return meter.watts == pytest.approx(watts, rel=0.02)

        wait_for(measured, f"a draw of {watts} W", pause_seconds=0.1)

    set_draw(zone, Draw(demand_watts=80, share_of_cap=1, floor_watts=45))
    draws(80)
    package.set_cap(60)
    draws(60)
    package.set_cap(30)
    draws(45)
    set_draw(zone, Draw(curve=CURVE, is_clamped=False))
    draws(70)
    package.enable()
    draws(38)
    set_draw(zone, Draw(share_of_cap=1, lag_seconds=600))
    package.set_cap(100)
    package.set_cap(50)
    meter.skip(time.monotonic())
    draws(100)

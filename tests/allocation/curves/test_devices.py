"""Jobs on devices: shared, unlike, idle, of two kinds, and under nested limits and the floor."""

from dataclasses import replace

import numpy as np
import pytest

from boostd.allocation import Allocator, App, Limit, ListedDevice, Observation, Settings
from boostd.allocation.devices import Cause
from boostd.errors import InputError
from tests.allocation.curves.room import Room, on, packages


def test_an_idle_package_gives_its_watts_back():
    room = Room([on("half", 0, 1), on("whole", 2, 3)], packages(4), 320)
    room.draws = lambda caps: np.minimum(0.97 * caps, [200, 20, 200, 200])
    busy, idle, *others = room.run(40)
    assert idle < 33 and min(busy, *others) > 83


def test_a_package_that_waits_for_the_others_rises_with_them():
    loads = np.array([1, 0.75])

    def pace(caps):
        return (caps[:2] / loads).min()

    room = Room([on("barrier", 0, 1), on("flat", 2)], packages(3), 210, max_slowdown=1)
    room.speeds = lambda caps: [pace(caps) / 70, 1]
    room.draws = lambda caps: 0.97 * np.append(pace(caps) * loads, caps[2])
    heavy, light, _ = room.run(80)
    assert heavy > 85 and light >= 0.75 * heavy


def test_a_job_on_unlike_devices_uses_both_ranges():
    devices = [
        ListedDevice("p0", base_watts=60, boost_watts=150),
        ListedDevice("p1", base_watts=90, boost_watts=270),
    ]
    assert Room([on("job", 0, 1)], devices, 285, rule="even").run(2) == pytest.approx([105, 180])
    assert Room([on("job", 0, 1)], devices, 285).run(6) == pytest.approx([105, 180], abs=3)
    assert Room([on("job", 0, 1)], devices, 500).run(2) == pytest.approx([150, 270])


def test_watts_that_buy_no_whole_step_are_still_handed_out():
    assert Room([on("job", *range(8))], packages(8), 8 * 79).run(6) == pytest.approx(79)


def test_weight_follows_size_so_splitting_a_job_gains_nothing():
    apps = [on("large", 0, 1, 2, 3), on("one", 4), on("part", 5, parts=(0.25,)), on("rest", 5, parts=(0.75,))]
    room = Room(apps, packages(6), 480)
    assert room.run(40) == pytest.approx(80, abs=3)
    assert room.decision.weights == pytest.approx([4, 1, 0.25, 0.75])


def test_a_given_weight_is_the_whole_weight_unless_it_is_per_size():
    apps = [App("a", size=2), App("b", 1, 2), App("c", 3, 2, weight_per_size=True)]
    seen = Observation(0, np.zeros(3), np.zeros(3), np.ones(3, dtype=bool))
    assert Allocator(Settings(budget_watts=480), apps).step(seen).weights == pytest.approx([2, 1, 6])


def test_the_highest_minimum_holds_and_wins_over_a_neighbours_maximum():
    apps = [
        on("low", 0, max_watts=60),
        on("high", 0, min_watts=100),
        on("capped", 1, max_watts=50),
        on("b", 1),
    ]
    room = Room([*apps, on("other", 2)], packages(3), 230)
    assert room.run(6) == pytest.approx([100, 50, 80])
    assert room.causes()[:4] == [
        Cause.NEIGHBOURS_MINIMUM,
        Cause.MINIMUM,
        Cause.MAXIMUM,
        Cause.NEIGHBOURS_MAXIMUM,
    ]


@pytest.mark.parametrize(("own", "least"), [(None, 0.96), (0.15, 0.84)])
def test_nobody_falls_further_behind_than_its_floor(own, least):
    exponents = np.array([1, 1, 0.4])
    apps = [on("steep", 0), on("also", 1), on("gentle", 2, max_slowdown=own)]
    room = Room(apps, packages(3), 240, lambda caps: (caps / 80) ** exponents)
    room.run(300)
    assert least <= room.work["gentle"] / 299 < least + 0.05, "and the others do get what it may lose"
    assert room.decision.standing[2] == pytest.approx(room.work["gentle"] / 299, abs=0.02)
    assert (room.decision.standing_low <= room.decision.standing).all()


def test_the_floor_guards_the_smallest_job_on_a_shared_package():
    apps = [on("small", 0, parts=(0.03,)), on("flat", 0, parts=(0.97,)), on("steep", 1)]
    room = Room(apps, packages(2), 160, lambda caps: [caps[0] / 80, 1, caps[1] / 80])
    room.run(200)
    assert room.work["small"] / 199 > 0.96


@pytest.mark.parametrize("counted", [True, False])
def test_a_device_that_works_in_bursts_is_not_taken_for_idle(counted):
    def speeds(caps):
        return (caps / 175) ** 0.6

    room = Room([on("bursty", 0), on("busy", 1)], packages(2, base_watts=100, boost_watts=250), 350)
    room.speeds, room.draws = (
        counted and speeds,
        lambda caps: np.array([110 * (caps[0] / 175) ** 0.5, caps[1]]),
    )
    assert speeds(room.run(200))[0] > 0.95


def test_one_count_teaches_a_curve_for_each_kind():
    devices = [*packages(2), *(ListedDevice(f"g{n}", "gpu", 100, 250) for n in range(2))]
    apps = [App(name, devices=(f"p{n}", f"g{n}")) for n, name in enumerate(("on-packages", "on-gpus"))]
    room = Room(apps, devices, 510, lambda caps: [(caps[0] / 80) ** 0.7, (caps[3] / 175) ** 0.7])
    package, spare_package, spare_gpu, gpu = room.run(150)
    assert package > 110 and gpu > 210 and spare_package < 60 and spare_gpu < 150


def test_a_job_keeps_its_curve_and_account_as_its_neighbours_and_devices_change():
    room = Room([on("steep", 0), on("flat", 1)], packages(3), 190, lambda caps: [caps[0] / 80, 1])
    room.run(60)
    before = room.decision
    assert before.known[0] and before.realised_speedup[0] > 1.1
    room.allocator.set_apps([on("steep", 0, 2), on("flat", 1), on("new", 0, parts=(0.1,))], room.devices)
    room.speeds = lambda caps: [caps[0] / 80, 1, 1]
    room.run(1)
    assert room.decision.known.tolist() == [True, before.known[1], False]
    assert room.decision.realised_speedup[0] == pytest.approx(before.realised_speedup[0], rel=0.03)
    room.allocator.set_apps([replace(app, identity="2") for app in room.allocator.apps], room.devices)
    room.run(1)
    assert not room.decision.known.any()


def test_watts_that_one_rack_cannot_use_go_to_another():
    room = Room([on(f"job{number}", number) for number in range(4)], packages(4), 360)
    room.limits = (Limit("rack", 130, frozenset({"h0", "h1"})),)
    assert room.run(10) == pytest.approx([65, 65, 115, 115], abs=5)
    assert room.decision.devices.even_watts == pytest.approx([65, 65, 115, 115])
    assert room.causes()[:2] == [Cause.LIMIT] * 2


def test_a_tight_rack_does_not_hold_down_the_rest_of_a_job():
    room = Room([on("spanning", 0, 1), on("other", 2)], packages(3), 270)
    room.limits = (Limit("rack", 50, frozenset({"h0"})),)
    assert room.run(20) == pytest.approx([50, 110, 110], abs=5)


@pytest.mark.parametrize(
    ("apps", "devices", "words"),
    [
        ([on("a", 0, 5)], packages(1), "list them all as devices"),
        ([on("a", 0, parts=(1, 1))], packages(1), "a part for each"),
        ([on("a", 0)], packages(1) * 2, 'two devices are named "p0"'),
        ([on("a", 0)], packages(1, base_watts=200), "from 200 W to 130 W"),
        ([on("a", 0, max_slowdown=2)], packages(1), "max_slowdown is 2"),
    ],
)
def test_refusals(apps, devices, words):
    with pytest.raises(InputError, match=words):
        Allocator(Settings(budget_watts=500), apps, devices=devices)


def test_limits_that_overlap_without_nesting_are_refused():
    room = Room([on("a", 0, 1, 2)], packages(3), 300)
    room.limits = (Limit("x", 200, frozenset({"h0", "h1"})), Limit("y", 200, frozenset({"h1", "h2"})))
    with pytest.raises(InputError, match="neither holds the other"):
        room.run(1)

"""The simulated world, on cases small enough to work out by hand."""

import numpy as np
import pytest

from boostd.formats import Curves, read_curves
from boostd.lab.curves import (
    SHAPES,
    CurveScenario,
    CurveWorkload,
    RoomDevice,
    RoomJob,
    RoomLimit,
    SimulatedRoom,
    Worker,
    demand,
    even,
    make_room,
    oracle,
)
from boostd.lab.curves.loop import play
from boostd.lab.curves.room_reports import RoomReports


def curves(speeds, draws=(50, 150)):
    watts = np.linspace(50, 150, len(speeds))
    return Curves("job", np.array([np.inf]), watts, np.array([speeds], float), np.array([draws], float))


STEEP, FLAT = curves([500, 1500]), curves([100, 100, 100], [50, 60, 60])


def devices(*kinds, host="host"):
    return [RoomDevice(host, f"{kind}-{n}", 50, 150, kind, idle_watts=20) for n, kind in enumerate(kinds)]


def job(*workers, name="job", on=STEEP, **traits):
    return RoomJob(name, {"package": on}, workers, **traits)


def one_second(room, *cap_watts):
    workload = CurveWorkload(room)
    drawn_watts = workload.advance(1, np.array(cap_watts, float))
    return [*workload.tasks, *drawn_watts]


@pytest.mark.parametrize(
    ("second", "traits", "tasks_and_draws"),
    [
        (Worker(1), {}, [1000, 50, 150]),
        (Worker(1), {"barrier": True}, [500, 50, 20 + 130 / 3]),
        (Worker(1), {"barrier": True, "spins": True}, [500, 50, 150]),
        (Worker(1, load=0.5), {"barrier": True}, [500, 50, 20 + 130 / 6]),
        (Worker(1, load=0), {"spins": True}, [500, 50, 20]),
    ],
)
def test_a_job_on_two_packages(second, traits, tasks_and_draws):
    room = SimulatedRoom(devices("package", "package"), [job(Worker(0), second, **traits)])
    assert one_second(room, 50, 150) == pytest.approx(tasks_and_draws)


def test_a_starved_gpu_slows_its_job_and_draws_less():
    both = RoomJob("job", {"gpu": STEEP, "package": curves([1, 4])}, [Worker(0), Worker(1)])
    assert one_second(SimulatedRoom(devices("package", "gpu"), [both]), 50, 100) == pytest.approx(
        [250, 50, 60]
    )


def test_empty_cores_leave_their_watts_to_the_others():
    assert one_second(SimulatedRoom(devices("package"), [job(Worker(0, 0.5))]), 80) == pytest.approx(
        [1400, 80]
    )


@pytest.mark.parametrize(("pools_watts", "tasks"), [(True, 1200), (False, 1100)])
def test_a_met_need_leaves_its_watts_to_a_neighbour(pools_watts, tasks):
    jobs = [job(Worker(0, 0.5)), job(Worker(0, 0.5), name="flat", on=FLAT)]
    assert one_second(SimulatedRoom(devices("package"), jobs, (), pools_watts), 110)[:2] == [tasks, 100]


def test_a_device_of_another_range_is_as_far_up_the_curves():
    room = SimulatedRoom([RoomDevice("host", "package-0", 100, 300, curve_watts=(50, 150))], [job(Worker(0))])
    assert one_second(room, 200) == pytest.approx([1000, 200])


def test_the_even_split_passes_on_what_a_limit_holds_back():
    own = [*devices("package", host="a"), *devices("package", host="b"), RoomDevice("c", "gpu", 100, 300)]
    room = SimulatedRoom(own, [], [RoomLimit("rack", ("a", "b"), 150), RoomLimit("supply", ("a",), 60)])
    assert room.level_split(400) == pytest.approx([60, 90, 250])
    assert room.level_split(270) == pytest.approx([60, 70, 140])
    assert room.excess_watts(np.array([65.0, 50, 100]), 400) == 5
    assert (room.tree.parents, room.tree.innermost) == ([-1, 0, 1], {"a": 2, "b": 1})


def test_hosts_report_the_jobs_that_are_there_and_a_job_weighs_its_size_and_time():
    jobs = [job(Worker(0, 0.25), Worker(1), name="long"), job(Worker(0, 0.5), name="late", start_seconds=3)]
    room = SimulatedRoom([*devices("package", host="a"), *devices("package", "package", host="b")], jobs)
    reports, sent = RoomReports(room), []
    run = play(
        CurveScenario(room, 300, rounds=4),
        lambda seen, _: sent.append(reports.after(seen)) or np.full(3, 100),
    )

    def apps(hosts):
        return [(host.host, app.name, app.parts, app.has_counter) for host in hosts for app in host.apps]

    on_b = [("b", "long", (), False), ("b", "b.package-1", (), False)]
    assert apps(sent[2]) == [("a", "long", (), True), *on_b]
    assert apps(sent[3]) == [("a", "long", (1 / 3,), True), ("a", "late", (2 / 3,), True), *on_b]
    assert [(zone.cap_joules, zone.drawn_joules) for zone in sent[3][1].zones] == [(300, 300), (300, 60)]
    assert run.weights == pytest.approx([1.25, 0.5 / 4])


def test_the_oracle_gives_each_job_the_kind_that_it_hangs_on():
    flat = curves([1, 1])
    jobs = [
        RoomJob("a", {"gpu": STEEP, "package": flat}, [Worker(0), Worker(1)]),
        RoomJob("b", {"gpu": flat, "package": STEEP}, [Worker(2), Worker(3)]),
    ]
    scenario = CurveScenario(SimulatedRoom(devices("package", "gpu", "package", "gpu"), jobs), 400, rounds=3)
    assert oracle(scenario).cap_watts.tolist() == [[50, 150, 150, 50]] * 3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("from_file", [False, True])
def test_the_yardsticks_play_every_shape_within_its_limits(shape, from_file, tmp_path):
    (tmp_path / "sweeps.csv").write_text("app,watts,speed\na,100,0.4\na,300,1\nb,100,0.8\nb,200,1\nb,300,1\n")
    room = make_room(shape, 1, 60, read_curves(tmp_path / "sweeps.csv") if from_file else None)
    scenario = CurveScenario(room, room.budget_watts(0.4), rounds=12, round_seconds=5).with_noise_and_wait()
    for run in (even(scenario), demand(scenario), oracle(scenario)):
        assert room.excess_watts(run.cap_watts, scenario.budget_watts) < 1e-6
        assert 0.1 < run.score < 1.05

"""What the draw does not show, or shows wrongly."""

from itertools import count

import numpy as np

from tests.allocation.curves.room import Room, on, packages


def test_counts_show_a_need_that_the_draw_never_does():
    def speeds(caps):
        return np.array([np.interp(caps[0], [100, 150], [0.8, 1]), caps[1] / 175])

    room = Room([on("bursty", 0), on("busy", 1)], packages(2, base_watts=100, boost_watts=250), 350, speeds)
    room.draws = lambda caps: np.array([40, 0.97 * caps[1]])
    room.run(300)
    assert room.work["bursty"] / 299 > 0.96 and room.work["busy"] / 299 > 1.1


def test_a_job_among_idle_neighbours_is_not_taken_for_idle():
    apps = [on("busy", 0, parts=(0.1,)), on("idle", 0, parts=(0.9,)), on("other", 1)]
    room = Room(apps, packages(2), 160, draws=lambda caps: np.array([0.1 * caps[0] + 30, 0.97 * caps[1]]))
    assert room.run(200)[0] > 76


def test_a_package_that_falls_idle_gives_its_watts_back_though_no_raise_could_be_afforded():
    room = Room([on(f"app{number}", number) for number in range(4)], packages(4), 180)
    room.run(40)
    room.draws = lambda caps: np.array([26, *caps[1:]])
    assert room.run(8)[0] <= 35


def test_frequent_changes_of_phase_are_not_taken_for_noise_in_the_draw():
    rounds, busy_caps = count(), []

    def draws(caps):
        place = next(rounds) % 7
        if place == 4:
            busy_caps.append(caps[0])
        return np.array(
            [[34, 34, 34, 0.97 * caps[0], 0.97 * caps[0], 0.97 * caps[0], 50][place], 0.97 * caps[1]]
        )

    Room([on("phased", 0), on("busy", 1)], packages(2), 160, draws=draws).run(400)
    assert np.mean(busy_caps[20:]) > 72, "it is back near its fair share one round into its busy phase"


def test_a_slow_first_round_does_not_make_the_even_split_look_slow():
    rounds = count()
    room = Room([on(f"app{number}", number) for number in range(4)], packages(4), 320)
    room.speeds = lambda caps: (caps / 80) ** 0.7 * (1 if next(rounds) else 0.7)
    room.run(60)
    truth = np.array(list(room.work.values())) / 59
    assert np.abs(room.decision.standing - truth).max() < 0.03

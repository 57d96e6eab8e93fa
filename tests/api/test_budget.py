import pytest

from tests.support import kernel
from tests.support.daemon import BEARER, Process, app, steadily, threaded, until, write_config
from tests.support.powercap import LONG, SHORT, add_packages, limits

WATTS = {"budget_watts": 400, "base_watts": 40}
BOOSTS = {"boosts": 2, "base_watts": 50, "boost_watts": 150}


def machine(folder, power, count=4, allocation=None, **first_app):
    zones = add_packages(folder / "sys", count)
    apps = [app("a", 0, **first_app), app("b", 1), app("c", 2), app("d", 3)]
    return zones, write_config(folder, apps, power=power, allocation=allocation or {})


def total(zones):
    return sum(max(limits(zone)) for zone in zones)


def cut(daemon, watts, **more):
    return daemon.request("PUT", "/v1/budget", json={"watts": watts, **more}, headers=BEARER)


@pytest.mark.parametrize("power, after_cut, boosts", [(WATTS, 330, 0), (BOOSTS, 300, 1)])
def test_a_cut_is_in_force_when_the_answer_comes_and_until_it_is_undone(tmp_path, power, after_cut, boosts):
    zones, path = machine(tmp_path, power, allocation={"round_seconds": 3600})
    with threaded(path) as daemon:  # no round comes to help
        assert total(zones) == 400
        status = cut(daemon, 330).json()
        assert after_cut - 20 <= total(zones) == status["cap_watts"] <= after_cut
        assert (status["budget_watts"], status["target_budget_watts"], status["boosts"]) == (330, 330, boosts)
        assert sum(one["cap_watts"] for one in status["apps"]) == total(zones)
        status = daemon.request("DELETE", "/v1/budget", headers=BEARER).json()
        assert status["budget_watts"] == status["target_budget_watts"] == 400


@pytest.mark.parametrize("power", [WATTS, BOOSTS])
def test_a_cut_outlasts_a_kill_and_one_for_a_time_ends(tmp_path, power):
    zones, path = machine(tmp_path, power)
    with steadily(tmp_path):
        with Process(path) as daemon:
            assert cut(daemon, 300, seconds=3600).json()["budget_ends_at"]
        with Process(path) as daemon:
            daemon.rounds_pass()
            assert (daemon.status()["budget_watts"], daemon.status()["cap_watts"]) == (300, 300)
            assert cut(daemon, 200, seconds=0.5).status_code == 200
            until(lambda: total(zones) == 300)
            assert cut(daemon, 350, seconds=0.5).status_code == 200
            until(lambda: total(zones) == 400)
            assert daemon.status()["budget_ends_at"] is None


def test_what_cannot_be_had_is_refused_and_changes_nothing(tmp_path):
    with threaded(machine(tmp_path, WATTS)[1]) as daemon:
        assert daemon.request("PUT", "/v1/budget", json={"watts": 300}).status_code == 401
        assert daemon.request("DELETE", "/v1/budget").status_code == 401
        for watts, words in ((159, "least that is possible is 160 W"), (401, "config's budget of 400 W")):
            answer = cut(daemon, watts)
            assert answer.status_code == 422 and words in answer.json()["detail"]
        assert cut(daemon, 300, seconds=0).status_code == cut(daemon, "300").status_code == 422
        assert daemon.status()["target_budget_watts"] == 400


def test_a_cut_comes_before_a_minimum_and_says_so(tmp_path):
    zones, path = machine(tmp_path, WATTS, min_watts=120)
    with steadily(tmp_path), threaded(path) as daemon:
        cut(daemon, 260)
        daemon.rounds_pass()
        assert limits(zones[0])[0] >= 120 and not daemon.faults("budget")
        cut(daemon, 200)
        daemon.rounds_pass()
        assert [limits(zone)[0] for zone in zones] == [80, 40, 40, 40]
        assert "min_watts" in daemon.faults("budget")[0]


def test_a_package_that_cannot_be_lowered_holds_a_cut_up_and_the_answer_says_so(tmp_path):
    zones = add_packages(tmp_path / "plain", 2)
    path = write_config(tmp_path, [app("a", 0), app("b", 1)], power={"budget_watts": 260})
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"), threaded(path) as daemon:
        until(lambda: total(zones) == 260)
        for name in (LONG, SHORT):
            kernel.fail(zones[0] / name, "write", "EIO")
        answer = cut(daemon, 100)
        assert answer.status_code == 409 and "60 W over" in answer.json()["detail"]
        assert (daemon.status()["budget_watts"], daemon.status()["target_budget_watts"]) == (160, 100)
        for name in (LONG, SHORT):
            kernel.mend(zones[0] / name, "write")
        until(lambda: daemon.status()["budget_watts"] == 100)
        assert total(zones) <= 100


def test_the_others_make_room_before_a_new_package_is_taken(tmp_path):
    zones = add_packages(tmp_path / "plain", 4)
    power = {"budget_watts": 180, "base_watts": 50}
    path = write_config(tmp_path, [app("a", 0), app("b", 1)], power=power)
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"), threaded(path) as daemon:
        until(lambda: total(zones[:2]) == 180)
        answer = daemon.request("PUT", "/v1/apps/c", json={"zones": ["package-2"]}, headers=BEARER)
        assert answer.status_code == 201
        answer = daemon.request("PUT", "/v1/apps/d", json={"zones": ["package-3"]}, headers=BEARER)
        assert answer.status_code == 422 and "200 W" in answer.json()["detail"]
        daemon.rounds_pass()
        caps, sums = {}, []
        for _, file, value in kernel.writes(tmp_path / "plain"):
            if file.name == LONG:
                caps[file.parent] = value / 1e6
                sums.append(sum(caps.values()))
        assert len(caps) == 3 and max(sums) == 180


def test_the_command_shows_cuts_and_undoes(tmp_path, boostd):
    with threaded(path := machine(tmp_path, WATTS)[1]) as daemon:

        def budget(*arguments):
            return boostd("budget", *arguments, "-c", path, "--url", daemon.url)

        assert "cut from 400 W to 300 W until 20" in budget(300, "--seconds", 900).stdout
        assert "in force is 300 W" in budget().stdout
        refused = budget(10)
        assert refused.returncode == 2 and "160 W" in refused.stderr
        assert "cut from" not in budget("--undo").stdout and daemon.status()["budget_watts"] == 400

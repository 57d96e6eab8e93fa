"""What simply arrives cannot be refused, and no raise is made that does not fit."""

import signal

import pytest

from boostd.ticking import ticking
from tests.support import kernel
from tests.support.cgroups import add_energy, add_job, add_machine
from tests.support.daemon import BEARER, Process, app, threaded, until, write_config
from tests.support.powercap import LONG, add_packages, limits

FOUR_PACKAGES = ([0], [1], [2], [3])
GROWS_WHEN_NORMALISED = "job_" + "\u0958" * 31


def finding_jobs(folder, power, apps=(), **tables):
    (folder / "jobs").mkdir()
    return write_config(folder, list(apps), discover=[{"cgroups": "jobs/[!.]*"}], power=power, **tables)


def caps(zones):
    return [limits(zone)[0] for zone in zones]


def names(daemon):
    return {one["name"] for one in daemon.status()["apps"]}


@pytest.mark.parametrize(
    "power, apps, expected_caps, words",
    [
        ({"budget_watts": 100}, [], [30, 30, 30, 30], "bases alone take 120 W"),
        ({"budget_watts": 200}, [app("vip", 0, min_watts=120)], [110, 30, 30, 30], 'app "vip"'),
    ],
)
def test_a_job_that_does_not_fit_takes_part_and_the_daemon_says_so(
    tmp_path, power, apps, expected_caps, words
):
    zones, path = add_machine(tmp_path / "sys", FOUR_PACKAGES), finding_jobs(tmp_path, power, apps)
    for restart in range(2):
        with Process(path) as daemon:
            for cpu in () if restart else range(len(apps), 4):
                add_job(tmp_path / f"jobs/job_{cpu}", str(cpu))
                until(lambda cpu=cpu: f"job_{cpu}" in names(daemon))
            daemon.rounds_pass()
            assert caps(zones) == expected_caps and words in daemon.faults("budget")[0]
            assert daemon.stop() == 0


def test_a_rule_that_cannot_serve_so_many_jobs_gives_way_to_the_default(tmp_path):
    zones = add_machine(tmp_path / "sys", [[cpu] for cpu in range(8)])
    path = finding_jobs(tmp_path, {"budget_watts": 640}, allocation={"rule": "update"})
    # With no draw and no count, like jobs get the even split, and no rule is asked.
    with ticking(lambda: [add_energy(zone, 0.7) for zone in zones], 0.01), threaded(path) as daemon:
        for cpu in range(8):
            add_job(tmp_path / f"jobs/job_{cpu}", str(cpu))
        assert '"linear-greedy" decides' in until(lambda: daemon.faults("rule"))[0]
        until(lambda: 600 <= daemon.status()["cap_watts"] <= 640)


def test_too_many_steps_are_refused_before_any_job_comes(tmp_path, boostd):
    add_machine(tmp_path / "sys", FOUR_PACKAGES)
    path = finding_jobs(tmp_path, {"budget_watts": 900, "boost_watts": 600, "step_watts": 1})
    for arguments in (("check",), ("run", "--rounds", 1)):
        result = boostd(*arguments, "-c", path)
        assert result.returncode != 0 and "step_watts of 1.14" in " ".join(
            (result.stdout + result.stderr).split()
        )


def test_a_name_that_grows_when_normalised_is_cut_or_refused(tmp_path):
    add_machine(tmp_path / "sys", FOUR_PACKAGES)
    with threaded(finding_jobs(tmp_path, {"budget_watts": 300})) as daemon:
        route, body = f"/v1/apps/{GROWS_WHEN_NORMALISED}", {"zones": ["package-1"]}
        assert daemon.request("PUT", route, json=body, headers=BEARER).status_code == 422
        add_job(tmp_path / "jobs" / GROWS_WHEN_NORMALISED, "0")
        [name] = until(lambda: names(daemon))
        assert name.startswith("job_") and len(name) <= 64


def test_a_higher_base_waits_while_a_stuck_package_leaves_no_room(tmp_path):
    zones, apps = add_packages(tmp_path / "plain", 2), [app("a", 0, min_watts=130), app("b", 1)]
    path = write_config(tmp_path, apps, power={"budget_watts": 200})
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"), threaded(path) as daemon:
        until(lambda: caps(zones) == [130, 70])
        kernel.lock(zones[0])
        earlier = len(kernel.writes(tmp_path / "plain"))
        write_config(tmp_path, [app("a", 0), app("b", 1)], power={"budget_watts": 200, "base_watts": 100})
        daemon.daemon.reload()
        until(lambda: "keeps the old" in str(daemon.faults("budget")))
        daemon.rounds_pass()
        written = [
            uw for _, file, uw in kernel.writes(tmp_path / "plain")[earlier:] if file == zones[1] / LONG
        ]
        assert max(written, default=0) <= 70e6
        kernel.unlock(zones[0])
        until(lambda: caps(zones) == [100, 100] and not daemon.faults("budget"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_restart_under_a_cut_keeps_the_old_base_until_there_is_room(tmp_path, stop):
    zones, apps = add_packages(tmp_path / "sys", 2), [app("a", 0), app("b", 1)]
    with Process(write_config(tmp_path, apps, power={"budget_watts": 200})) as daemon:
        daemon.request("PUT", "/v1/budget", json={"watts": 100}, headers=BEARER).raise_for_status()
        daemon.stop(stop)
    with Process(write_config(tmp_path, apps, power={"budget_watts": 200, "base_watts": 70})) as daemon:
        daemon.rounds_pass()
        assert daemon.status()["cap_watts"] == 100 and "keeps the old" in daemon.faults("budget")[0]
        daemon.request("DELETE", "/v1/budget", headers=BEARER)
        until(lambda: min(caps(zones)) >= 70 and not daemon.faults("budget"))


def test_a_job_on_a_locked_package_keeps_no_other_job_out(tmp_path):
    zones = add_machine(tmp_path / "plain", FOUR_PACKAGES)
    kernel.lock(zones[0])
    add_job_on = lambda cpu: add_job(tmp_path / f"jobs/job_{cpu}", str(cpu))  # noqa: E731
    path = finding_jobs(tmp_path, {"budget_watts": 100})
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"), threaded(path) as daemon:
        add_job_on(0), add_job_on(1)
        until(lambda: "job_1" in names(daemon) and caps(zones)[1] == 100, 20)
        earlier = len(kernel.writes(tmp_path / "plain"))
        daemon.rounds_pass(5)
        assert not [
            file for _, file, _ in kernel.writes(tmp_path / "plain")[earlier:] if file.parent == zones[1]
        ]
        assert "package-0" in daemon.faults("cap")[0]
        assert [job["name"] for job in daemon.status()["jobs_left_out"]] == ["job_0"]


def test_a_dry_run_never_says_that_a_cut_is_in_force(tmp_path, boostd):
    add_packages(tmp_path / "sys", 2)
    path = write_config(tmp_path, [app("a", 0), app("b", 1)], power={"budget_watts": 200})
    with Process(path, "--dry-run") as daemon:
        result = boostd("budget", 100, "-c", path, "--url", daemon.url)
    assert result.returncode == 1 and "dry run" in result.stderr

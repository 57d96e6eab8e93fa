import json
import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.daemon.config.keys import Config
from boostd.daemon.discovery.machine import Machine
from boostd.daemon.discovery.ownership import MAX_JOBS, find_apps
from boostd.jobs.job import Job
from boostd.power.nvidia.simulated import gpu_folder, gpu_name
from tests.support import kernel
from tests.support.cgroups import (
    ALL,
    THREE_PACKAGES,
    add_job,
    add_machine,
    end_job,
    freeze,
    jobs_config,
    on_zones,
    write_cgroup,
)
from tests.support.daemon import BEARER, app, play, threaded, until, write_config
from tests.support.powercap import LONG, SHORT, add_zone, limits

FOUR_PAIRS = {f"package-{number}": 3 << 2 * number for number in range(4)}


def owners(daemon):
    return [zone["app"] for zone in daemon.status()["zones"]]


def reasons(daemon):
    return {job["name"]: job["reason"] for job in daemon.status()["jobs_left_out"]}


def parts(daemon):
    return {one.name: one.parts for one in daemon.daemon.snapshot.local.apps}


def test_a_budget_is_all_that_a_config_needs(tmp_path):
    zones = add_machine(tmp_path / "sys", THREE_PACKAGES)
    add_zone(tmp_path / "sys", "intel-rapl:0:0", "dram")
    path = tmp_path / "boostd.toml"
    path.write_text(
        '[power]\nbudget_watts = 240\npackages = "all"\nsysfs = "sys"\nsettle_seconds = 0\n'
        '[state]\ndirectory = "state"\n'
    )
    status = play(path, 1)
    assert [(one.name, one.origin, one.cap_watts) for one in status.apps] == [
        (f"package-{number}", "package", 80) for number in range(3)
    ]
    assert limits(zones[0]) == (165, 198)


def test_a_late_package_takes_part_and_one_that_is_locked_is_not_passed_over(tmp_path):
    add_machine(plain := tmp_path / "plain", [[0], [1]])
    with kernel.mounted(plain, tmp_path / "sys"), threaded(write_config(tmp_path, [], power=ALL)) as daemon:
        late = add_zone(tmp_path / "late", "intel-rapl:2", "package-2")
        for name in (LONG, SHORT):
            kernel.fail(late / name, "write", "ENODATA")
        late = late.rename(plain / "devices/virtual/powercap/intel-rapl/intel-rapl:2")
        (plain / "class/powercap/intel-rapl:2").symlink_to(
            "../../devices/virtual/powercap/intel-rapl/intel-rapl:2"
        )
        until(lambda: "locked" in "".join(daemon.faults("cap")))
        assert daemon.get("/readyz").status_code == 503
        for name in (LONG, SHORT):
            kernel.mend(late / name, "write")
        until(lambda: owners(daemon) == ["package-0", "package-1", "package-2"])
        until(lambda: daemon.get("/readyz").status_code == 200)
        assert daemon.status()["cap_watts"] <= 240


def test_a_budget_below_all_the_bases_is_refused_by_check_and_by_run(tmp_path, boostd):
    path = jobs_config(tmp_path, power={**ALL, "budget_watts": 80})
    for command in ("check", "run"):
        result = boostd(command, "-c", path)
        assert result.returncode == 2 and "add up to 90 W" in result.stdout + result.stderr


@pytest.mark.parametrize("version", [1, 2])
def test_jobs_come_share_are_suspended_and_go(tmp_path, jobs, version):
    with threaded(jobs_config(tmp_path)) as daemon:
        wide = add_job(jobs / "job_1", "1-3,7-9", version)  # all of two sockets but a reserved core
        add_job(jobs / "job_2", "4", version)
        add_job(jobs / "job_3", "5,10-11", version)
        add_job(jobs / "job_ended", "0-11", version, pids=())
        until(lambda: on_zones(daemon) == [["job_1"], ["job_1"], ["job_2", "job_3"]] and reasons(daemon))
        assert reasons(daemon) == {"job_ended": "it has no process"}
        until(lambda: parts(daemon)["job_2"] == (0.25,))
        assert not daemon.app("job_1")["stale"] and not daemon.faults("source")

        freeze(wide / "step")
        add_job(jobs / "sEKNKTV3WPV500", "0-1,6-7", version)
        until(lambda: on_zones(daemon)[:2] == [["sEKNKTV3WPV500"], ["package-1"]])
        assert reasons(daemon)["job_1"] == "it is suspended"
        freeze(wide / "step", False)
        until(lambda: on_zones(daemon)[:2] == [["job_1", "sEKNKTV3WPV500"], ["job_1"]])
        end_job(wide)
        until(lambda: on_zones(daemon)[:2] == [["sEKNKTV3WPV500"], ["package-1"]])
        assert daemon.status()["cap_watts"] <= 240


def test_parts_follow_cpu_time_from_round_to_round(tmp_path, jobs):
    small, large = add_job(jobs / "job_1", "0"), add_job(jobs / "job_2", "1,6-7")
    microseconds = {small: 0, large: 0}

    def part_of_small_while_busy(job):
        microseconds[job] += 20_000
        for one, spent in microseconds.items():
            write_cgroup(one, {"cpu.stat": f"usage_usec {spent}\nuser_usec 0"})
        return parts(daemon)["job_1"][0]

    with threaded(jobs_config(tmp_path)) as daemon:
        until(lambda: part_of_small_while_busy(small) > 0.9)
        until(lambda: part_of_small_while_busy(large) < 0.3)


def test_with_two_boosts_a_job_has_only_the_packages_that_it_fills_alone(tmp_path, jobs):
    add_job(jobs / "job_1", "0-1,6-7,2")
    add_job(jobs / "job_2", "3")
    add_job(jobs / "job_3", "4")
    add_job(jobs / "sshd.service", "0-11", asked="")
    with threaded(jobs_config(tmp_path, power={"boosts": 1})) as daemon:
        assert owners(daemon) == ["job_1"]
        assert reasons(daemon) == {
            "job_2": "job_1, job_2 share package-1",
            "job_3": "job_3 covers only part of package-2",
            "sshd.service": "its cgroup has no cpuset, so it may run on any package",
        }


def test_a_job_shares_with_a_named_application_that_allows_it(tmp_path, jobs):
    add_job(jobs / "job_1", "0-1")
    with threaded(jobs_config(tmp_path, [app("etl", 0, shared=True)])) as daemon:
        assert on_zones(daemon)[0] == ["etl", "job_1"]
        assert (parts(daemon)["etl"], parts(daemon)["job_1"]) == ((0.75,), (0.25,))


def test_named_applications_share_a_package_by_the_time_of_their_processes(tmp_path):
    add_machine(tmp_path / "sys", [sorted(os.sched_getaffinity(0))])
    commands = {"busy": ["sh", "-c", "while :; do :; done"], "asleep": ["sleep", "600"]}
    processes = {name: subprocess.Popen(command) for name, command in commands.items()}
    apps = [app(name, 0, shared=True, processes={"pids": [one.pid]}) for name, one in processes.items()]
    try:
        with threaded(write_config(tmp_path, apps, power=ALL)) as daemon:
            until(lambda: parts(daemon)["busy"][0] > 0.9)
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_jobs_have_and_share_the_gpus_that_they_use_and_an_unused_one_takes_part_by_itself(tmp_path, jobs):
    own, shared, unused = map(gpu_name, range(3))
    power = {
        "backend": "simulated",
        "budget_watts": 1200,
        "gpus": "all",
        "simulated_gpus": 3,
        "gpu_settle_seconds": 0,
    }
    path = write_config(tmp_path, [], discover=[{"cgroups": f"{jobs}/*"}], power=power)
    with threaded(path) as daemon:
        assert {one["name"] for one in daemon.status()["apps"]} == {own, shared, unused}
        for number, pid in enumerate((os.getpid(), os.getppid())):
            add_job(jobs / f"job_{number}", str(number), pids=[pid])
        for gpu, pids in ((own, os.getpid()), (shared, f"{os.getpid()} {os.getppid()}")):
            write_cgroup(gpu_folder(tmp_path / "sys", gpu), {"pids": pids})
        expected = {"job_0": ["package-0", own, shared], "job_1": ["package-1", shared], unused: [unused]}
        until(lambda: {one["name"]: one["zones"] for one in daemon.status()["apps"]} == expected)
        assert parts(daemon)["job_0"] == (1, 1, 0.5)


def test_a_job_takes_the_keys_of_its_table(tmp_path, jobs):
    add_job(jobs / "job_1", "0")
    keys = {"weight": 2, "min_watts": 90, "max_watts": 100, "max_slowdown": 0.1, "stale_seconds": 120}
    with threaded(jobs_config(tmp_path, **keys)) as daemon:
        until(lambda: 90 <= daemon.app("job_1")["cap_watts"] <= 100)
        running = daemon.daemon.host.apps["job_1"]
        assert (running.poller.source.stale_seconds, running.entry.config.max_slowdown) == (120, 0.1)


def test_a_named_application_keeps_its_packages_and_others_are_taken_only_once_used(tmp_path, jobs):
    add_job(jobs / "job_1", "0-1,6-7")
    add_job(jobs / "etl", "2-3,8-9")
    with threaded(jobs_config(tmp_path, [app("etl", 0)], {"budget_watts": 200})) as daemon:
        first, second = owners(daemon)
        assert first == "etl" and second.startswith("etl~")
        assert reasons(daemon) == {"job_1": 'app "etl" owns package-0'}
        assert daemon.request("DELETE", f"/v1/apps/{second}", headers=BEARER).status_code == 409
        answer = daemon.request("PUT", "/v1/apps/web", json={"zones": ["package-1"]}, headers=BEARER)
        assert answer.status_code == 201 and owners(daemon) == ["etl", "web"]


def test_a_jobs_name_and_files_make_root_read_nothing_else(tmp_path, jobs):
    elsewhere = add_job(tmp_path / "elsewhere", "4-5,10-11")
    (jobs / "job_link").symlink_to(elsewhere)
    for name, spoil in (
        ("job_file", lambda f: f.symlink_to(elsewhere / "cpuset.cpus")),
        ("job_pipe", os.mkfifo),
    ):
        (jobs / name).mkdir()
        spoil(jobs / name / "cpuset.cpus")
    add_job(jobs / "job_huge", "0-99999999999")
    add_job(jobs / os.fsdecode(b"job_\xff\n\x1b[2J<b>"), "0-1,6-7")
    add_job(jobs / f"docker-{'a' * 64}.scope", "2-3,8-9")
    with threaded(jobs_config(tmp_path)) as daemon:
        odd, long, untouched = owners(daemon)
        assert 'app="job____[2J<b>~' in daemon.get("/metrics").text
    assert odd.startswith("job____[2J<b>~") and len(long) == 64 and untouched == "package-2"


def test_check_says_when_no_job_can_be_found_or_reach_the_socket(tmp_path, boostd):
    (tmp_path / "state").mkdir(mode=0o700)
    path = jobs_config(tmp_path, cgroups="cgroup/*/*slurmstepd.scope/job_*")
    faults = json.loads(boostd("check", "--json", "-c", path).stdout)["faults"]
    messages = {fault["subject"]: fault["message"] for fault in faults}
    assert f"`chmod o+x {tmp_path}/state`" in messages["server.job_socket"]
    assert "slurmstepd.scope does not exist" in messages["discover.cgroups"]


def found_among(shapes, power):
    jobs = [
        Job(str(number), f"job_{number}", f"/job_{number}", state, cpus=cpus, cpuset=cpus, packages=packages)
        for number, (cpus, state) in enumerate(shapes)
        for packages in [tuple(name for name, own in FOUR_PAIRS.items() if own & cpus)]
    ]
    config = Config.model_validate({"power": power, "discover": [{"cgroups": "/job_*"}]})
    machine = Machine(FOUR_PAIRS, jobs)
    return machine, find_apps(config, [], machine)


SHAPES = st.lists(st.tuples(st.integers(1, 255), st.sampled_from(["running", "suspended"])), max_size=5)


@given(SHAPES)
def test_every_package_is_divided_whole_among_those_who_run_on_it(shapes):
    machine, found = found_among(shapes, ALL)
    parts = machine.parts(found.entries)
    for zone in FOUR_PAIRS:
        names = [entry.name for entry in found.entries if zone in entry.config.zones]
        runners = [job.name for job in machine.jobs if job.state == "running" and zone in job.packages]
        assert names == (runners or [zone])
        assert not runners or sum(parts[name][zone] for name in runners) == pytest.approx(1)


@given(SHAPES)
def test_with_two_boosts_no_package_has_two_owners(shapes):
    machine, found = found_among(shapes, {"boosts": 1})
    for zone, cpus in FOUR_PAIRS.items():
        users = [job for job in machine.jobs if job.state == "running" and job.cpus & cpus]
        is_filled_by_one = len(users) == 1 and not cpus & ~users[0].cpus
        owners = [entry.cgroup for entry in found.entries if zone in entry.config.zones]
        assert owners == ([users[0].folder] if is_filled_by_one else [])
    assert len(found.left_out) + len(found.entries) == len(machine.jobs)


def test_jobs_past_the_limit_are_named_and_their_packages_stay_in_the_budget():
    _, found = found_among([(1, "running")] * MAX_JOBS + [(4, "running")], {"budget_watts": 240})
    assert (len(found.entries), found.entries[-1].name) == (MAX_JOBS + 1, "package-1")
    assert [job.name for job in found.left_out] == [f"job_{MAX_JOBS}"] and found.faults

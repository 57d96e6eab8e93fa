import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import pytest

from tests.support.cgroups import (
    ALL,
    add_job,
    add_machine,
    end_job,
    freeze,
    jobs_config,
    on_zones,
    real_cgroup,
    require_real_cpusets,
    write_cgroup,
)
from tests.support.daemon import Process, threaded, until, write_config

SOCKET = "state/jobs.sock"
# Sends each line of its input as a body, on a new connection, and prints the status.
REPORTER = f"""
import socket, sys
for line in sys.stdin.buffer:
    with socket.socket(socket.AF_UNIX) as call:
        call.connect("{SOCKET}")
        call.sendall(b"POST /v1/progress HTTP/1.0\\r\\nContent-Length: %d\\r\\n\\r\\n%s" % (len(line), line))
        print(call.recv(99).split()[1].decode(), flush=True)
"""


@pytest.fixture(autouse=True)
def _short_address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def client():
    transport = httpx.HTTPTransport(uds=SOCKET, verify=False, limits=httpx.Limits())
    return httpx.Client(transport=transport, base_url="http://localhost", timeout=60)


def post(body, route="/v1/progress"):
    with client() as one:
        return one.post(route, content=body).status_code


def reporter():
    return subprocess.Popen([sys.executable, "-S", "-c", REPORTER], stdin=-1, stdout=-1, text=True)


def report(process, body):
    print(body, file=process.stdin, flush=True)
    return int(process.stdout.readline())


def test_a_job_reports_its_own_count_and_no_other(tmp_path, jobs):
    add_job(jobs / "job_other", "0")
    with threaded(jobs_config(tmp_path)) as daemon:
        assert post('{"tasks": 5}') == 403
        add_job(jobs / "job_mine", "1", pids=[os.getpid()])
        until(lambda: "job_mine" in on_zones(daemon)[0])
        assert post('{"tasks": 7}') == 200
        assert post(iter([b'{"tas', b'ks": 8}'])) == 200  # in chunks
        until(lambda: daemon.app("job_mine")["tasks"] == 8)
        assert post('{"tasks": 9}', "/v1/apps/job_other/progress") == 404
        assert post(" " * 2000) == 413
        for body in (
            '{"tasks": 9, "name": "job_other"}',
            '{"tasks": -1}',
            '{"tasks": 1, "rank": []}',
            "{}",
            "nine",
        ):
            assert post(body) == 422
        assert [daemon.app(name)["has_counter"] for name in ("job_mine", "job_other")] == [True, False]
    assert not (tmp_path / SOCKET).exists()


def test_a_jobs_first_count_is_taken_before_any_round_has_found_it(tmp_path, jobs):
    path = jobs_config(tmp_path)
    path.write_text(path.read_text().replace("round_seconds = 0.05", "round_seconds = 600"))
    with threaded(path):
        add_job(jobs / "job_1", "1", pids=[os.getpid()])
        assert post('{"tasks": 1}') == 200


def test_the_last_of_many_ranks_can_report_and_their_counts_add_up(tmp_path, jobs):
    job = add_job(jobs / "job_1", "0-11")
    for rank in range(288):
        write_cgroup(job / f"step/task_{rank}", {"cgroup.procs": 1})
    write_cgroup(job / "step/task_287/below", {"cgroup.procs": os.getpid()})
    with threaded(jobs_config(tmp_path)) as daemon, client() as shared, ThreadPoolExecutor(200) as threads:
        bodies = [{"tasks": rank, "rank": rank} for rank in range(288)]
        answers = threads.map(lambda body: shared.post("/v1/progress", json=body).status_code, bodies)
        assert set(answers) == {200}
        until(lambda: daemon.app("job_1")["tasks"] == sum(range(288)))
        assert not daemon.faults("source") and daemon.daemon.snapshot.local.apps[0].counts_add


def test_a_job_that_holds_more_connections_than_there_is_room_for_locks_no_other_out(tmp_path, jobs):
    with ExitStack() as stack:
        other = stack.enter_context(reporter())
        add_job(jobs / "job_greedy", "0", pids=[os.getpid()])
        add_job(jobs / "job_other", "1", pids=[other.pid])
        daemon = stack.enter_context(Process(jobs_config(tmp_path), prefix=["prlimit", "--nofile=256"]))
        for _ in range(400):
            (call := stack.enter_context(socket.socket(socket.AF_UNIX))).connect(SOCKET)
            with suppress(OSError):
                call.sendall(b"POST /v1/progress HTTP/1.1\r\nHost: a\r\nContent-Length: 99\r\n\r\n{")
        assert report(other, '{"tasks": 3}') == 200
        until(lambda: daemon.app("job_other")["tasks"] == 3)
        assert not daemon.faults("cap") and not daemon.faults("store")


def test_a_count_outlasts_a_suspension_and_a_restart_but_not_its_job(tmp_path, jobs):
    job, path = add_job(jobs / "job_1", "0", pids=[os.getpid()]), jobs_config(tmp_path)
    with threaded(path) as daemon:
        assert post('{"tasks": 70}') == 200
        until(lambda: daemon.app("job_1")["tasks"] == 70)
        freeze(job / "step")
        until(lambda: daemon.status()["jobs_left_out"])
        daemon.rounds_pass()
        freeze(job / "step", False)
        until(lambda: on_zones(daemon)[0] == ["job_1"])
        daemon.rounds_pass()
        assert daemon.app("job_1")["tasks"] == 70
    folder = os.open("state", os.O_PATH)  # as a container's mount holds it
    with threaded(path) as daemon:
        assert daemon.app("job_1")["tasks"] == 70 and os.stat("jobs.sock", dir_fd=folder)
        os.close(folder)
        end_job(job)
        add_job(job, "0", pids=[os.getpid()])
        until(lambda: any((one["name"], one["tasks"]) == ("job_1", 0) for one in daemon.status()["apps"]))


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_real_cgroup_is_found_counts_and_is_dropped(tmp_path, is_hidden):
    parent = require_real_cpusets()
    add_machine(tmp_path / "sys", [[0], [1]])
    discover = [{"cgroups": f"{parent}/boostd-test-{os.getpid()}-*"}]
    path = write_config(tmp_path, [], discover=discover, power={**ALL, "budget_watts": 160})
    # Like the service, the daemon is root with no capability. The mount is in a namespace of its own.
    hiding = 'mount -t proc -o hidepid=2,gid=54321 proc /proc && exec setpriv --bounding-set=-all "$@"'
    if is_hidden and not shutil.which("setpriv"):
        pytest.skip("setpriv is not installed")
    with (
        Process(path, prefix=["unshare", "--mount", "sh", "-c", hiding, "sh"] if is_hidden else ()) as daemon,
        real_cgroup(parent / f"boostd-test-{os.getpid()}-etl", "1") as cgroup,
        reporter() as job,
    ):
        (cgroup / "cgroup.procs").write_text(str(job.pid))
        until(lambda: on_zones(daemon) == [["package-0"], [cgroup.name]])
        assert report(job, '{"tasks": 12}') == 200
        until(lambda: daemon.app(cgroup.name)["tasks"] == 12)
        assert post('{"tasks": 99}') == 403
        job.kill()
        until(lambda: on_zones(daemon) == [["package-0"], ["package-1"]])

import os
from contextlib import ExitStack

import httpx

from tests.support.cgroups import add_job, add_machine, write_cgroup
from tests.support.daemon import threaded, until
from tests.support.fleet import host_config, in_watts, settled
from tests.support.views import samples


def test_the_ranks_of_a_job_on_two_hosts_add_up_and_each_host_exports_its_own_part(
    tmp_path, etcd, monkeypatch
):
    daemons = []
    with ExitStack() as stack:
        for host in "ab":
            add_machine(tmp_path / host / "sys", [[0]])
            add_job(write_cgroup(tmp_path / host / "jobs", {}) / "job_7", "0", pids=[os.getpid()])
            path = host_config(tmp_path, host, etcd.endpoints, [], power=in_watts(160))
            path.write_text(path.read_text() + '[[discover]]\ncgroups = "jobs/job_*"\nstale_seconds = 600\n')
            daemons.append(stack.enter_context(threaded(path)))
        settled(daemons[0], "ab")
        for host, tasks in (("a", 30), ("b", 12)):
            monkeypatch.chdir(tmp_path / host)
            with httpx.Client(transport=httpx.HTTPTransport(uds="state/jobs.sock"), timeout=60) as client:
                client.post(
                    "http://localhost/v1/progress", json={"tasks": tasks, "rank": host}
                ).raise_for_status()
        until(lambda: daemons[0].app("job_7")["tasks"] == 42)
        assert daemons[0].app("job_7")["size"] == 2
        assert [samples(daemon)["boostd_app_packages"] for daemon in daemons] == [[1], [1]]

"""Where a job runs, and its part of each package."""

import os
import random
import subprocess
from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.jobs.parts import Occupant, divide
from tests.support.cgroups import REAL, add_job, real_cgroup, remove_tree, require_real_cpusets, write_cgroup
from tests.support.waiting import wait_for

BOTH = ("package-0", "package-1")


class Container:
    """On version 1, where the kernel counts its time on each CPU."""

    def __init__(self, root, name, cpus):
        write_cgroup(root / "cpuset/docker", {"cpuset.cpus": "0-7"})
        add_job(root / "cpuset/docker" / name, cpus, version=1)
        self._accounting, self._seconds = root / "cpu,cpuacct/docker" / name, [0] * 8
        self.run({})

    def run(self, seconds_by_cpu):
        for cpu, seconds in seconds_by_cpu.items():
            self._seconds[cpu] += seconds
        nanoseconds = [int(seconds * 1e9) for seconds in self._seconds]
        files = {"cpuacct.usage": sum(nanoseconds), "cpuacct.usage_percpu": " ".join(map(str, nanoseconds))}
        write_cgroup(self._accounting, files)


def test_a_container_with_a_copy_of_its_parents_cpus_is_where_it_runs(tmp_path, looks):
    loose, pinned = Container(tmp_path, "loose", "0-7"), Container(tmp_path, "pinned", "0-3")
    look = looks(tmp_path / "cpuset/docker/*")
    for _ in range(5):
        loose.run({5: 1, 6: 1})
        pinned.run({0: 1})
        jobs = look()
    assert (jobs["loose"].packages, jobs["pinned"].packages) == (("package-1",), ("package-0",))
    assert jobs["loose"].cpu_use.busy_cores == pytest.approx(2)


def test_a_job_that_the_kernel_moves_about_has_a_steady_set_and_leaves_in_the_end(tmp_path, looks):
    job, look, rng = Container(tmp_path, "job", "0-7"), looks(tmp_path / "cpuset/docker/*"), random.Random(1)

    def play(cpus, count):
        return [(job.run({rng.choice(cpus): 1}), look()["job"].packages)[1] for _ in range(count)]

    assert set(play([0, 4], 100)[10:]) == {BOTH}
    assert play([0], 25)[-1] == ("package-0",)
    assert play([4], 2)[-1] == BOTH


def test_a_job_stays_where_it_was_while_it_sleeps(tmp_path, looks):
    job, look = Container(tmp_path, "job", "0-7"), looks(tmp_path / "cpuset/docker/*")
    for _ in range(5):
        job.run({4: 1})
        look()
    for _ in range(50):
        job.run({0: 0.001})
        assert look()["job"].packages == ("package-1",)


def test_a_job_with_cpus_of_its_own_keeps_a_package_that_it_leaves_idle(tmp_path, looks):
    job, look = Container(tmp_path, "job", "1-3,5-7"), looks(tmp_path / "cpuset/docker/*")
    for _ in range(30):
        job.run({1: 1})
        found = look()["job"]
    assert (found.packages, found.cpu_use.spread) == (BOTH, {"package-0": 1, "package-1": 0})


@pytest.mark.parametrize("tree", ["cpuset", "unified"])
def test_real_threads_show_where_an_unpinned_job_runs_and_whose_it_is(looks, tree):
    """Neither tree counts time by CPU, and the first counts none at all."""
    parent = require_real_cpusets()
    name = f"boostd-test-{os.getpid()}-threads"
    with ExitStack() as stack:
        if tree == "unified" and (REAL / tree).is_dir():
            (cgroup := REAL / tree / name).mkdir()
            stack.callback(remove_tree, cgroup)
        else:
            cgroup = stack.enter_context(real_cgroup(parent / name, "0-1"))
        for user, command in ((0, ["sleep", "600"]), (54321, ["sh", "-c", "while :; do :; done"])):
            process = stack.enter_context(subprocess.Popen(command, user=user))
            stack.callback(process.kill)
            (cgroup / "cgroup.procs").write_text(str(process.pid))
            os.sched_setaffinity(process.pid, {1})
        look = looks(cgroup, packages={"package-0": 1, "package-1": 2})
        wait_for(
            lambda: (use := look()[name].cpu_use).busy_cores and use.spread["package-1"] > 0.95, seconds=60
        )
        assert look()[name].user == "54321"


def test_time_divides_a_package_and_cpus_do_where_time_is_not_known():
    assert divide([Occupant(0b0001, 0.25), Occupant(0b1110, 0.75)]) == pytest.approx([0.25, 0.75], abs=1e-3)
    assert divide([Occupant(0b0001, 1), Occupant(0b1110, 0)]) == pytest.approx([1, 0], abs=1e-3)
    assert divide([Occupant(0b0001, 0), Occupant(0b1110, 0)]) == pytest.approx([0.25, 0.75])
    assert divide([Occupant(0b0011), Occupant(0b1111)]) == pytest.approx([0.25, 0.75])
    assert divide([Occupant(0b0011), Occupant(0b0100, 1), Occupant(0b1000, 0)]) == pytest.approx(
        [0.5, 0.5, 0], abs=1e-3
    )


@given(
    st.lists(st.builds(Occupant, st.integers(0, 255), st.none() | st.floats(0, 8)), min_size=1, max_size=9)
)
def test_parts_add_up_to_one(occupants):
    parts = divide(occupants)
    assert sum(parts) == pytest.approx(1) and min(parts) > 0

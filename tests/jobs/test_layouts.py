"""Cgroups as schedulers and runtimes lay them out, in trees of plain files."""

import os
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.jobs.files import cpu_bits, cpu_numbers
from boostd.jobs.search import PatternSearch
from boostd.power.topology import cpu_list
from tests.support.cgroups import add_job, end_job, freeze, write_cgroup
from tests.support.slurm import SHIPPED

ID = "ab" * 32
ALIVE = {"cgroup.events": "populated 1\nfrozen 0"}
WORKING = {**ALIVE, "cgroup.procs": 1}
BOTH = ("package-0", "package-1")


def version_1(cpus, **files):
    return {"cpuset.cpus": cpus, "cpuset.effective_cpus": cpus, **files}


def version_2(cpus, asked=None):
    return {**ALIVE, "cpuset.cpus": cpus if asked is None else asked, "cpuset.cpus.effective": cpus}


@pytest.mark.parametrize(
    "folder",
    [
        "system.slice/slurmstepd.scope/job_7",
        "system.slice/node1_slurmstepd.scope/job_7",
        "system.slice/slurmstepd.scope/sEKNKTV3WPV500",
        "slurm.slice/slurmstepd.scope/job_7",
        "hpc.slice/hpc-slurm.slice/slurmstepd.scope/sEKNKTV3WPV500",
        "cpuset/slurm/uid_1000/job_7",
        "cpuset/slurm_node1/uid_1000/job_7",
    ],
)
def test_the_shipped_patterns_find_slurms_jobs_and_not_its_own_cgroups(tmp_path, looks, folder):
    (job := tmp_path / folder).parent.mkdir(parents=True)
    add_job(job, "4-5", version=1 if "cpuset" in folder else 2)
    for name in ("system", "slurmd"):
        add_job(job.with_name(name), "0-7")
    patterns = tomllib.loads((SHIPPED / "boostd.toml").read_text())["discover"][0]["cgroups"]
    jobs = looks(PatternSearch([one.replace("/sys/fs/cgroup", str(tmp_path)) for one in patterns]))()
    assert {name: one.packages for name, one in jobs.items()} == {job.name: ("package-1",)}


LAYOUTS = {
    "PBS, version 1": (
        "cpuset/pbs_jobs.service/jobid/*",
        {"cpuset/pbs_jobs.service/jobid/12.head": version_1("4-5", **{"cgroup.procs": 1})},
    ),
    "controllers mounted together": (
        "cpuset,cpu,cpuacct/lsf/*/job.*",
        {"cpuset,cpu,cpuacct/lsf/main/job.1": version_1("4-5", **{"cgroup.procs": 1})},
    ),
    "Torque, with no prefix": (
        "dev/cpuset/torque/*",
        {"dev/cpuset/torque/9.head": {"cpus": "6", "cgroup.procs": 1}},
    ),
    "a pattern in the tree of another controller": (
        "cpu,cpuacct/docker/*",
        {f"cpu,cpuacct/docker/{ID}": {"cgroup.procs": 1}, f"cpuset/docker/{ID}": version_1("4-5")},
    ),
    "a pattern in every tree": (
        "*/docker/*",
        {f"{tree}/docker/{ID}": {"cgroup.procs": 1} for tree in ("memory", "pids")}
        | {f"cpuset/docker/{ID}": version_1("4-5", **{"cgroup.procs": 1})},
    ),
    "Podman, which pins the cgroup below": (
        "machine.slice/libpod-*.scope",
        {
            f"machine.slice/libpod-{ID}.scope": version_2("0-7", asked=""),
            f"machine.slice/libpod-{ID}.scope/container": version_2("4-5") | WORKING,
        },
    ),
    "a unit with no cpuset in a slice that has one": (
        "batch.slice/*.service",
        {"batch.slice": version_2("4-7"), "batch.slice/etl.service": WORKING},
    ),
    "a pattern that also matches the cgroup above": (
        "system.slice/*.scope system.slice/*.scope/job_*",
        {
            "system.slice/pool.scope": version_2("0-7"),
            "system.slice/pool.scope/job_1": version_2("5") | WORKING,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_job_is_found_on_its_package(tmp_path, looks, layout):
    patterns, folders = LAYOUTS[layout]
    for folder, files in folders.items():
        write_cgroup(tmp_path / folder, files)
    jobs = looks(*(tmp_path / pattern for pattern in patterns.split()))()
    assert [(job.state, job.packages) for job in jobs.values()] == [("running", ("package-1",))]


def test_a_job_with_no_cpuset_anywhere_may_run_on_every_package(tmp_path, looks):
    write_cgroup(tmp_path / "htcondor/condor_var_lib_condor_execute_slot1_1@node", WORKING)
    [job] = looks(tmp_path / "htcondor/condor_*")().values()
    assert (job.packages, job.cpuset) == (BOTH, 0)


def test_a_live_job_is_found_behind_thousands_of_ended_ones(tmp_path, looks):
    for number in range(12_000):
        (tmp_path / f"job_{number:05}").mkdir()
    add_job(tmp_path / "job_99999", "0")
    look = looks(tmp_path / "job_*")
    assert [name for name, job in look().items() if job.state == "running"] == ["job_99999"]
    starting = add_job(tmp_path / "job_99998", "0", version=1, pids=())
    look()
    write_cgroup(starting, {"cgroup.procs": 1})
    assert look()["job_99998"].state == "running"


def test_a_job_with_a_huge_tree_holds_up_no_other(tmp_path, looks):
    huge, small = add_job(tmp_path / "job_1", "0"), add_job(tmp_path / "job_2", "1")
    for number in range(1000):
        (huge / f"task_{number}").mkdir()
    look = looks(tmp_path / "job_*")
    for is_frozen in (False, True, False, True):
        freeze(small, is_frozen)
        assert (look()["job_2"].state == "suspended") == is_frozen


def test_a_cgroup_that_was_empty_for_long_is_found_once_it_has_a_process(tmp_path, looks):
    job, look = add_job(tmp_path / "job_1", "0", version=1, pids=()), looks(tmp_path / "job_*")
    assert look()["job_1"].state == "empty"
    look.now += 3600
    write_cgroup(job, {"cgroup.procs": 1})
    assert look()["job_1"].state == "running"


@pytest.mark.parametrize("version", [1, 2])
def test_a_job_is_suspended_only_when_all_its_work_is_frozen(tmp_path, looks, version):
    (parent := tmp_path / "cpuset/slurm" if version == 1 else tmp_path).mkdir(parents=True, exist_ok=True)
    job, look = add_job(parent / "job_1", "0", version), looks(parent / "job_*")
    working = WORKING if version == 2 else {"cgroup.procs": 1}
    for path in ("child", "step_extern/user/task_special", "step_0/slurm"):
        write_cgroup(job / path, working)
    freeze(job / "child")
    assert look()["job_1"].state == "running"
    freeze(job / "step")
    assert look()["job_1"].state == "suspended"
    freeze(job / "child", False)
    assert look()["job_1"].state == "running"
    freeze(job)
    assert look()["job_1"].state == "suspended"


def test_a_job_keeps_its_name_and_identity_for_life_and_across_a_restart(tmp_path, looks):
    def start():
        return looks(tmp_path / "[ab]/job_*", names_file=tmp_path / "names.json")

    for parent in "ab":
        (tmp_path / parent).mkdir()
        add_job(tmp_path / parent / "job_1", "0")
    look = start()
    first, second = look().values()
    assert first.name == "job_1" and second.name.startswith("job_1~") and first.identity != second.identity
    end_job(tmp_path / "a/job_1")
    assert look() == start()() == {second.name: second}
    add_job(tmp_path / "a/job_1", "0")
    assert look()["job_1"].identity != first.identity


@pytest.mark.parametrize("names", [("job_7", "job_7"), ("sEKNKTV3WPV500", "sEKNKTV3WPV600")])
def test_a_requeued_job_is_another_job_whether_or_not_slurm_renames_its_folder(tmp_path, looks, names):
    job, look = add_job(tmp_path / names[0], "0"), looks(tmp_path / "*")
    identity = look()[names[0]].identity
    end_job(job)
    add_job(tmp_path / names[1], "0")  # before the next look
    assert [(one.name, one.identity == identity) for one in look().values()] == [(names[1], False)]


def test_a_cgroup_that_is_left_behind_gives_up_its_name_in_the_end(tmp_path, looks):
    first, look = add_job(write_cgroup(tmp_path / "a", {}) / "job_1", "0"), looks(tmp_path / "*/job_*")
    look()
    write_cgroup(first, {"cgroup.events": "populated 0"})
    assert look()["job_1"].state == "empty"
    look.now += 7200
    add_job(write_cgroup(tmp_path / "b", {}) / "job_1", "0")
    assert list(look()) == ["job_1"]


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b'{"names": 3}'])
def test_a_damaged_file_of_names_loses_no_job(tmp_path, looks, text):
    (tmp_path / "names.json").write_bytes(text)
    add_job(tmp_path / "job_1", "0")
    assert list(looks(tmp_path / "job_*", names_file=tmp_path / "names.json")()) == ["job_1"]


def test_where_proc_hides_a_jobs_processes_its_folders_tell_its_user(tmp_path, looks):
    (tmp_path / "uid_54321").mkdir()
    add_job(tmp_path / "uid_54321/job_1", "0", pids=[2**22 + 1])
    assert looks(tmp_path / "uid_*/job_*")()["job_1"].user == "54321"


def test_a_job_has_the_gpus_that_its_processes_use_and_keeps_them_between_steps(tmp_path, looks):
    add_job(tmp_path / "job_1", "0", pids=[os.getpid()])
    add_job(tmp_path / "job_2", "1", pids=[os.getppid()])
    look = looks(tmp_path / "job_*")
    look.gpu_pids = {"GPU-a": [os.getpid()], "GPU-b": [os.getpid(), os.getppid()], "GPU-c": [2**22 + 1]}
    assert [job.gpus for job in look().values()] == [("GPU-a", "GPU-b"), ("GPU-b",)]
    look.gpu_pids["GPU-a"] = []
    assert look()["job_1"].gpus == ("GPU-a", "GPU-b")
    look.now += 60
    assert look()["job_1"].gpus == ("GPU-b",)


@given(st.sets(st.integers(0, 300), min_size=1))
def test_a_list_of_cpus_reads_back(cpus):
    assert set(cpu_numbers(cpu_bits(cpu_list(cpus)))) == cpus

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from boostd.daemon.config.file import load_config
from boostd.ticking import ticking
from tests.support import kernel
from tests.support.cgroups import add_energy, add_machine, on_zones
from tests.support.daemon import Process, until, write_config
from tests.support.powercap import LONG, SHORT
from tests.support.slurm import SHIPPED, running_slurm

BUDGET_WATTS = 160
COUNTING = """while sleep 0.3; do
  n=$((n + 1)); curl -s --unix-socket {socket} -d "{{\\"tasks\\": $n}}" localhost/v1/progress
done"""


def test_the_shipped_config_is_whole():
    assert load_config(SHIPPED / "boostd.toml").finds_apps


def test_real_jobs_are_found_capped_suspended_requeued_and_dropped(tmp_path):
    add_machine(plain := tmp_path / "plain", [[0], [1]])
    path = write_config(
        tmp_path,
        [],
        discover=tomllib.loads((SHIPPED / "boostd.toml").read_text())["discover"],
        power={"budget_watts": BUDGET_WATTS, "packages": "all"},
        allocation={"round_seconds": 1},
    )

    def owners():
        return [" ".join(names) for names in on_zones(daemon)]

    def found_within_two_rounds(*expected):
        """From when the test sees that Slurm has made the change."""
        started = daemon.status()["round"]
        until(lambda: sorted(owners()) == sorted(expected))
        assert daemon.status()["round"] <= started + 2

    def start(name, script="sleep 600"):
        job = slurm.submit(f"touch {name}; {script}")
        until((slurm.folder / name).exists)
        return job

    with running_slurm() as slurm, kernel.mounted(plain, tmp_path / "sys"), Process(path) as daemon:
        first = start("first", COUNTING.format(socket=tmp_path / "state/jobs.sock"))
        second = start("second")
        found_within_two_rounds(f"job_{first}", f"job_{second}")
        assert owners() == [f"job_{first}", f"job_{second}"]
        until(lambda: daemon.app(f"job_{first}")["tasks"] > 0)
        assert not daemon.app(f"job_{second}")["has_counter"] and daemon.status()["cap_watts"] == BUDGET_WATTS

        slurm.run("scontrol", "suspend", second)
        until(
            lambda: (
                daemon.status()["jobs_left_out"] == [{"name": f"job_{second}", "reason": "it is suspended"}]
            )
        )
        third = start("third")
        found_within_two_rounds(f"job_{first}", f"job_{third}")
        slurm.run("scontrol", "resume", second)
        until(lambda: owners() == [f"job_{first}", f"job_{second} job_{third}"])
        slurm.run("scancel", third)
        until(lambda: owners() == [f"job_{first}", f"job_{second}"])

        slurm.run("scontrol", "requeuehold", second)
        until(lambda: owners() == [f"job_{first}", "package-1"])
        slurm.run("scontrol", "release", second)
        slurm.run("scontrol", "update", f"JobId={second}", "StartTime=now")
        until(lambda: owners() == [f"job_{first}", f"job_{second}"])

        slurm.run("scancel", first, second)
        until(lambda: owners() == ["package-0", "package-1"])
        slurm.submit("sleep 600", "--array=0-1")
        until(
            lambda: (
                len(slurm.jobs("RUNNING")) == 2
                and set(owners()) == {f"job_{n}" for n in slurm.jobs("RUNNING")}
            )
        )
        writes = kernel.writes(plain)

    limits, sums = {}, []
    for _, file, value in writes:
        if file.name in (LONG, SHORT):
            limits[file] = value / 1e6
            if len(limits) == 4:
                sums.append(
                    sum(max(limits[zone / LONG], limits[zone / SHORT]) for zone in {f.parent for f in limits})
                )
    assert max(sums) == BUDGET_WATTS


def test_jobs_of_two_users_share_cores_report_and_add_up_to_the_meter_across_a_kill(tmp_path):
    zones = add_machine(tmp_path / "sys", [[0], [1]])

    def records():
        return {job["name"]: job for job in daemon.get("/v1/usage").json()["jobs"]}

    def all_count():
        counts = {app["name"]: app["tasks"] for app in daemon.status()["apps"]}
        return all(counts.get(name) for name in (left, right, whole))

    with running_slurm() as slurm, TemporaryDirectory() as open_folder:
        Path(open_folder).chmod(0o755)
        path = write_config(
            tmp_path,
            [],
            discover=tomllib.loads((SHIPPED / "boostd.toml").read_text())["discover"],
            power={"budget_watts": BUDGET_WATTS, "packages": "all"},
            allocation={"round_seconds": 0.5},
            server={"job_socket": f"{open_folder}/jobs.sock"},
        )

        def submit(user, cpus, work=""):
            script = work + COUNTING.format(socket=f"{open_folder}/jobs.sock")
            options = ["--partition=shared", f"--cpus-per-task={cpus}", f"--uid={user}", "--output=/dev/null"]
            return f"job_{slurm.submit(script, *options)}"

        with Process(path) as daemon:
            left, right = submit("daemon", 1, "while :; do :; done & "), submit("daemon", 1)
            whole = submit("nobody", 2)
            until(all_count)
            assert on_zones(daemon) == [[left, whole], [right, whole]]
            started = sum(add_energy(zone, 0) for zone in zones)
            with ticking(lambda: [add_energy(zone, 0.5) for zone in zones], 0.01):
                daemon.rounds_pass(4)
                daemon.kill()
                for zone in zones:
                    add_energy(zone, 100)
        with Process(path) as daemon:
            drawn = sum(add_energy(zone, 0) for zone in zones) - started
            until(lambda: sum(job["joules"] for job in records().values()) == pytest.approx(drawn, rel=0.02))
            jobs = records()
    assert {name: job["user"] for name, job in jobs.items()} == {
        left: "daemon",
        right: "daemon",
        whole: "nobody",
    }
    assert jobs[left]["joules"] > 0.7 * drawn / 2  # most of its package's

import tomllib

from boostd.daemon.config.file import load_config
from tests.support import kernel
from tests.support.cgroups import add_machine, on_zones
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

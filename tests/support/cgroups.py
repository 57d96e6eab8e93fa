"""Jobs for boostd to find: in trees of plain files shaped as the kernel's, or in real cgroups."""

import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.daemon import write_config
from tests.support.powercap import add_packages
from tests.support.waiting import wait_for

REAL = Path("/sys/fs/cgroup")
ALL = {"budget_watts": 240, "packages": "all"}
THREE_PACKAGES = ([0, 1, 6, 7], [2, 3, 8, 9], [4, 5, 10, 11])


def jobs_config(folder, apps=(), power=ALL, **discover):
    """Three packages, and jobs in the folder of the fixture `jobs`."""
    add_machine(folder / "sys", THREE_PACKAGES)
    table = {"cgroups": "cgroup/cpuset/slurm/*", **discover}
    return write_config(folder, list(apps), discover=[table], power=power)


def on_zones(daemon):
    status = daemon.status()
    names = [zone["name"] for zone in status["zones"]]
    return [sorted(app["name"] for app in status["apps"] if name in app["zones"]) for name in names]


def add_machine(root, cpus_of_packages):
    """Zones, and the CPUs that each has."""
    for package, cpus in enumerate(cpus_of_packages):
        for cpu in cpus:
            (topology := root / f"devices/system/cpu/cpu{cpu}/topology").mkdir(parents=True)
            (topology / "physical_package_id").write_text(f"{package}\n")
    return add_packages(root, len(cpus_of_packages))


def add_energy(zone, joules):
    """To a zone of plain files. Gives the counter's new reading."""
    microjoules = int((zone / "energy_uj").read_text()) + round(joules * 1e6)
    write_cgroup(zone, {"energy_uj": microjoules})
    return microjoules / 1e6


def add_job(folder, cpus, version=2, pids=(1,), asked=None):
    """It appears whole, as a cgroup does."""
    files = {"cpuset.cpus": cpus if asked is None else asked, "step/cgroup.procs": "\n".join(map(str, pids))}
    files |= {"cgroup.procs": "", "cpuset.cpus.effective" if version == 2 else "cpuset.effective_cpus": cpus}
    if version == 2:
        events = f"populated {int(bool(pids))}\nfrozen 0"
        files |= {"cgroup.events": events, "step/cgroup.events": events}
    (draft := folder.with_name(".draft")).joinpath("step").mkdir(parents=True)
    for name, text in files.items():
        (draft / name).write_text(f"{text}\n" if text else "")
    return draft.rename(folder)


def write_cgroup(folder, files):
    """Each file is replaced whole, so that a look never sees half of one."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / ".text").write_text(f"{text}\n")
        (folder / ".text").rename(folder / name)
    return folder


def freeze(folder, is_frozen=True):
    """The tree's version is told from its files."""
    if (folder / "cgroup.events").exists():
        write_cgroup(folder, {"cgroup.events": f"populated 1\nfrozen {int(is_frozen)}"})
    else:
        twin = Path(str(folder).replace("/cpuset/", "/freezer/"))
        write_cgroup(twin, {"freezer.state": "FROZEN" if is_frozen else "THAWED"})


def end_job(folder):
    shutil.rmtree(folder.rename(folder.with_name(".ended")))


def require_real_cpusets():
    """The folder under which a test may make cgroups that have cpusets."""
    if os.geteuid() != 0 or not {0, 1} <= os.sched_getaffinity(0):
        pytest.skip("real cgroups need root, and CPUs 0 and 1")
    with suppress(OSError):
        if os.access(REAL / "cpuset/cpuset.cpus", os.W_OK):
            return REAL / "cpuset"
        if "cpuset" in (REAL / "cgroup.subtree_control").read_text() and os.access(REAL, os.W_OK):
            return REAL
    pytest.skip("the cpuset controller is not mounted for writing")


@contextmanager
def real_cgroup(folder, cpus):
    folder.mkdir()
    try:
        (folder / "cpuset.cpus").write_text(cpus)
        (folder / "cpuset.mems").write_text("0")
        yield folder
    finally:
        remove_tree(folder)


def remove_tree(folder):
    def is_gone():
        for below, _, _ in os.walk(folder, topdown=False):
            with suppress(OSError):
                Path(below).rmdir()
        return not folder.exists()

    wait_for(is_gone, seconds=30)

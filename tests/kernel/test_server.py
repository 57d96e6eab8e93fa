"""One server under systemd, from the README's install to the uninstall. The tests run in this order."""

import json
import math
import re
import time

import pytest

from tests.deploy.test_readme import server_path
from tests.kernel.guest import PACKAGES, eventually
from tests.kernel.registers import RESTORED

pytestmark = pytest.mark.guest

CONFIG = "/etc/boostd/boostd.toml"
BUDGET_WATTS = 240
FLOOR_WATTS = 58  # of inside/rapl_registers.c
UNITS = '\n[[discover]]\ncgroups = "/sys/fs/cgroup/system.slice/batch-*.service"\n'
# With one address alone, Slurm cannot resolve localhost.
START_SLURM = """
ip address add 127.0.0.2/8 dev lo
cp -r /clone/deploy/slurm/slurmd.service.d /etc/systemd/system
cp /clone/deploy/slurm/*.conf /etc/slurm
cat >>/etc/slurm/slurm.conf <<END
ClusterName=test
SlurmctldHost=guest(127.0.0.1)
SlurmUser=slurm
SlurmctldPidFile=/run/slurm/slurmctld.pid
StateSaveLocation=/var/lib/slurm/slurmctld
SlurmdSpoolDir=/var/lib/slurm/slurmd
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=100
NodeName=guest NodeAddr=127.0.0.1 Sockets=2 CoresPerSocket=1 ThreadsPerCore=1
PartitionName=all Nodes=ALL Default=YES
END
systemctl daemon-reload
systemctl start munge
systemctl start slurmctld slurmd
"""
COUNTING_JOB = """#!/bin/sh
while sleep 1; do
  n=$((n + 1)); curl -s --unix-socket /run/boostd/jobs.sock -d "{\\"tasks\\": $n}" localhost/v1/progress
done
"""


@pytest.fixture(scope="module")
def installed(guest):
    guest.reset_packages()
    said = [guest.run(f"cd /clone; {line}") for line in server_path()]
    assert "package-1" in said[-1]
    guest.run(f"sudo boostd budget {BUDGET_WATTS}")
    yield guest
    guest.run("systemctl stop boostd slurmd slurmctld", expect=None)


@pytest.fixture
def server(installed):
    """Starts within the budget. No write may then raise a package's cap while that takes the sum past it."""
    guest = installed
    eventually(lambda: sum(guest.caps()) <= BUDGET_WATTS and guest.get("/readyz")[0] == 200, "the budget")
    first = len(guest.writes())
    yield guest
    print(guest.run("journalctl --unit boostd --no-pager --lines 40"))
    watts = {}
    for index, (_, package, held) in enumerate(guest.writes()):
        before, watts[package] = watts.get(package), max(held.long_watts, held.short_watts)
        if index >= first and watts[package] > before:
            assert sum(watts.values()) <= BUDGET_WATTS, f"write {index} raised {package}: {watts}"


def reload_with(server, config):
    server.write(CONFIG, config)
    server.run("systemctl kill --kill-whom=main --signal=HUP boostd")


@pytest.fixture
def between_rounds(server):
    """Rounds are so long that whatever boostd mends, it mends without waiting for one."""
    usual = server.read(CONFIG)
    config, changes = re.subn(r"(?m)^round_seconds = \S+", "round_seconds = 600", usual)
    assert changes == 1
    reload_with(server, config)
    eventually(lambda: server.status()["round_seconds"] == 600, "the reload")
    time.sleep(7)  # the round that was already due
    yield server
    reload_with(server, usual)


def owners(server):
    return [zone["app"] for zone in server.status()["zones"]]


def main_pid(server):
    return int(server.run("systemctl show --property=MainPID --value boostd"))


def watts_go_to(server, busy):
    for package in PACKAGES:
        server.set_demand(package, 160 if package == busy else 70)
    eventually(lambda: 140 <= server.registers(busy).cap_watts <= 165, f"the watts to move to {busy}")


def test_the_readmes_path_finds_the_floor_and_moves_the_watts_to_where_they_are_drawn(server):
    base_watts = float(re.search(r"(?m)^base_watts = ([\d.]+)", server.read(CONFIG))[1])
    assert FLOOR_WATTS <= base_watts <= 1.2 * FLOOR_WATTS
    watts_go_to(server, "package-0")
    watts_go_to(server, "package-1")
    for held in map(server.registers, PACKAGES):
        assert held.clamped and held.long_window_us == 312_320


def test_after_a_kill_systemd_lowers_the_caps_and_starts_it_again_with_its_cut(server):
    watts_go_to(server, "package-1")
    killed, first = main_pid(server), len(server.writes())
    server.run("systemctl kill --kill-whom=main --signal=KILL boostd")
    eventually(lambda: max(server.caps()) <= 1.2 * FLOOR_WATTS, "the caps to fall to base")
    eventually(lambda: server.get("/readyz")[0] == 200, "the restart")
    watts_go_to(server, "package-1")
    assert main_pid(server) not in (0, killed)
    assert all(held.cap_watts < math.inf for _, _, held in server.writes()[first:])


def test_a_unit_is_found_by_its_cgroup(server):
    reload_with(server, server.read(CONFIG) + UNITS)
    server.run("systemd-run --unit=batch-render --property=AllowedCPUs=1 sleep infinity")
    eventually(lambda: owners(server) == ["package-0", "batch-render.service"], "the unit to be found")
    server.run("systemctl stop batch-render")
    eventually(lambda: owners(server) == list(PACKAGES), "the unit to be dropped")


def test_a_slurm_job_on_cgroup_v2_is_found_and_counts_through_the_socket(server):
    shipped = server.read("/clone/deploy/slurm/boostd.toml")
    reload_with(server, server.read(CONFIG) + shipped[shipped.index("[[discover]]") :])
    server.run(START_SLURM)
    server.write("/tmp/job.sh", COUNTING_JOB)
    job = server.run("cd /tmp; sudo -u nobody sbatch --parsable --ntasks=1 job.sh")
    name = f"job_{job}"
    eventually(lambda: name in owners(server), "the job to be found")
    cpu = server.run(f"cat /sys/fs/cgroup/system.slice/*slurmstepd.scope/{name}/cpuset.cpus.effective")
    assert [owner == name for owner in owners(server)] == [cpu == "0", cpu == "1"]
    eventually(
        lambda: any(app["name"] == name and app["tasks"] for app in server.status()["apps"]), "a count"
    )
    server.run(f"scancel {job}")
    eventually(lambda: owners(server) == list(PACKAGES), "the job to be dropped")
    server.run("systemctl stop slurmd slurmctld munge")


def test_a_socket_that_is_offline_fails_readiness_and_is_capped_when_it_returns(server):
    server.take_offline("package-1")
    assert server.caps()[1] == math.inf
    eventually(lambda: server.get("/readyz")[0] == 503, "the daemon to miss it")
    server.bring_online("package-1")
    eventually(lambda: sum(server.caps()) <= BUDGET_WATTS, "its cap to be on again")
    watts_go_to(server, "package-1")


def test_k4_after_a_reload_of_the_driver_it_leaves_its_stale_sandbox_at_once(between_rounds):
    server, stale = between_rounds, main_pid(between_rounds)
    server.run("modprobe --remove intel_rapl_msr; modprobe intel_rapl_msr")
    eventually(lambda: main_pid(server) != stale, "the daemon to leave", seconds=120)
    eventually(lambda: sum(server.caps()) <= BUDGET_WATTS and server.get("/readyz")[0] == 200, "the caps")
    assert "ReadWritePaths" not in server.run(f"journalctl _PID={stale}")


def test_a_package_that_locks_keeps_its_watts_and_nobody_else_gets_them(server):
    watts_go_to(server, "package-1")
    server.lock("package-1")
    try:
        server.set_demand("package-1", 60)
        server.set_demand("package-0", 160)
        eventually(lambda: "package-1" in json.dumps(server.status()["faults"]), "a fault")
        seen = server.status()["round"]
        eventually(lambda: server.status()["round"] >= seen + 2, "two more rounds")
        assert sum(server.caps()) <= BUDGET_WATTS
    finally:
        server.unlock("package-1")
    watts_go_to(server, "package-0")


def test_the_uninstall_leaves_the_firmwares_limits_and_no_file(installed):
    server = installed
    server.run("cd /clone; sudo make uninstall ARGS=--purge")
    assert list(map(server.registers, PACKAGES)) == [RESTORED, RESTORED]
    assert not server.run(
        "find /opt /etc /var/lib /usr/local -maxdepth 4 -name 'boostd*' ! -path '/opt/built/*'"
    )

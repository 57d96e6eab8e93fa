"""A running fleet of each release, taken from the project's history, is upgraded with no stop."""

import compileall
import io
import signal
import subprocess
import tarfile
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import pytest

from boostd.fleet.terms import FORMAT_VERSION
from tests.support import kernel
from tests.support.chaos_audit import Audit
from tests.support.daemon import Process, steadily, until
from tests.support.fleet import host_config, in_watts, put_budget, reporting
from tests.support.powercap import add_packages, limits

HOSTS, SETTLE_SECONDS, BUDGET_WATTS = "abc", 0.02, 6 * 30 + 2 * 100
ALLOCATION = {"half_life_seconds": 0}


def unpacked(release, folder):
    """A prefix for commands, under which `-m boostd` is the release."""
    project = Path(__file__).parents[2]
    try:
        archive = subprocess.run(
            ["git", "archive", release, "boostd"], cwd=project, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the commit {release} is not in this copy's git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    compileall.compile_dir(folder, quiet=1)  # once, and not at each start
    return ["env", f"--chdir={folder}"]


def settled(daemon):
    """Wait until every host reports, within the budget. It reads only what the first release's status has."""

    def look():
        status = daemon.status()
        return reporting(status) == set(HOSTS) and all(
            one["subject"] != "the budget" for one in status["faults"]
        )

    until(look)


class Fleet:
    """Three hosts of a release, on the model of the driver, which logs every write for the audit."""

    def __init__(self, folder, etcd, stack, release, **power):
        self.folder, self.etcd, self.stack, self.plain = folder, etcd, stack, folder / "plain"
        self.configs = folder / release  # which is the fleet's name too
        self.zones = [zone for host in HOSTS for zone in add_packages(self.plain / host, 2)]
        self.audit, self.records = Audit(SETTLE_SECONDS), {}
        stack.enter_context(kernel.mounted(self.plain, folder / "mount"))
        self.release = unpacked(release, folder / "release")
        self.paths = {host: self.config(host, **power) for host in HOSTS}
        stack.enter_context(steadily(self.configs))
        self.hosts = {
            host: stack.enter_context(Process(path, prefix=self.release)) for host, path in self.paths.items()
        }
        settled(self.hosts["a"])
        self.budget_is(BUDGET_WATTS)

    def config(self, host, **power):
        power |= {"sysfs": self.folder / "mount" / host, "settle_seconds": SETTLE_SECONDS}
        return host_config(self.configs, host, self.etcd.endpoints, power=power, allocation=ALLOCATION)

    def budget_is(self, watts):
        self.audit.budgets.append((time.monotonic(), watts))

    def cut(self, host, watts):
        until(lambda: put_budget(self.hosts[host], watts).status_code == 200)
        self.budget_is(watts)

    def upgrade(self):
        """One host at a time, the leader first, and the second by a kill. Yields each once it is back."""
        leader = until(lambda: self.hosts["a"].status()["fleet"]["leader"])
        order = [leader, *HOSTS.replace(leader, "")]
        self.all_are_raised(leader)
        for host in order:
            self.note_rounds(host)
            self.hosts[host].kill() if host == order[1] else self.hosts[host].stop()
            self.hosts[host] = self.stack.enter_context(Process(self.paths[host]))
            until(lambda host=host: self.hosts[host].status()["fleet"]["connected"])
            for daemon in self.hosts.values():
                settled(daemon)
            self.all_are_raised(order[-1])
            yield host

    def all_are_raised(self, host):
        """Wait until each host has been above base, as this one sees it."""
        daemon, seen = self.hosts[host], set()
        until(lambda: seen.update(name[0] for name in daemon.status()["boosted"]) or seen >= set(HOSTS))

    def note_rounds(self, host):
        for one in self.hosts[host].get("/v1/rounds?limit=500").json()["rounds"]:
            self.records[one["round"]] = {app["name"]: app for app in one["apps"]}

    def assert_refuses_the_release(self, released_format):
        add_packages(self.plain / "late", 2)
        late = Process(self.config("late"), prefix=self.release)
        assert late.process.wait(60) == 2
        assert f"has format {FORMAT_VERSION}, and this boostd has format {released_format}" in late.log

    def assert_budget_and_accounts_were_kept(self):
        self.hosts["a"].rounds_pass(3)
        for host, daemon in self.hosts.items():
            self.note_rounds(host)
            assert not daemon.faults("config")
        writes = (write for write in kernel.writes(self.plain) if "late" not in write[1].parts)
        total_watts, budget_watts, _ = self.audit.worst(writes)
        assert total_watts == budget_watts
        whole = [apps for _, apps in sorted(self.records.items()) if len(apps) == 6]
        for name in whole[0]:
            gains = [after[name]["accrued"] - before[name]["accrued"] for before, after in pairwise(whole)]
            a_round = sorted(gains)[len(gains) // 2]
            assert a_round > 0 and -sum(gain for gain in gains if gain < 0) <= a_round, (name, gains)


@pytest.mark.timeout(600)
def test_a_fleet_of_the_first_release_is_upgraded_and_turned_to_watts(tmp_path, etcd, boostd):
    pytest.importorskip("etcd3gw")
    with ExitStack() as stack:
        fleet = Fleet(tmp_path, etcd, stack, "94ec2e4")
        assert "target_budget_watts" not in fleet.hosts["a"].status()
        for upgraded, host in enumerate(fleet.upgrade()):
            if upgraded == 0:
                assert "older boostd" in put_budget(fleet.hosts[host], 300).text
                assert "older boostd" in boostd("fleet", "reconfigure", "-c", fleet.paths[host]).stderr
        fleet.assert_refuses_the_release(1)

        for host in HOSTS:
            fleet.config(host, **in_watts(BUDGET_WATTS))
        assert boostd("fleet", "reconfigure", "-c", fleet.paths["a"]).returncode == 0
        for daemon in fleet.hosts.values():
            daemon.process.send_signal(signal.SIGHUP)
        until(lambda: any(30 < limits(zone)[0] < 130 for zone in fleet.zones))
        fleet.cut("b", 270)
        fleet.assert_budget_and_accounts_were_kept()


@pytest.mark.timeout(600)
def test_a_fleet_in_watts_is_upgraded_under_a_cut_and_can_be_cut_at_every_stage(tmp_path, etcd):
    with ExitStack() as stack:
        fleet = Fleet(tmp_path, etcd, stack, "95983c2", **in_watts(BUDGET_WATTS))
        fleet.cut("a", watts := 360)
        for host in fleet.upgrade():
            assert {daemon.status()["budget_watts"] for daemon in fleet.hosts.values()} == {watts}
            fleet.cut(host, watts := watts - 20)
        until(lambda: fleet.hosts["a"].status()["fleet"]["terms"]["format"] == FORMAT_VERSION)
        fleet.assert_refuses_the_release(2)
        assert put_budget(fleet.hosts["b"], watts + 20, name="peak").json()["budget_watts"] == watts
        fleet.assert_budget_and_accounts_were_kept()

"""The real leader and a real etcd, with hosts that are simulated.

    python benchmarks/fleet_size.py [--boosts | --against COMMIT] [HOSTS ...]

Each host has two packages, and two applications that follow generated curves with phases. The budget is in
watts, or with --boosts one boost for every six packages. Hosts join as real ones do, each with its lease. One
process then answers the leader's calls and cuts for all of them, a hundred to a transaction, so etcd does
not carry their watches, reads and renewals. In watts, the hosts stand in racks of 20, whose limits add up to
a tenth more than the budget. With --against, that commit's own benchmark runs first, with no racks.
"""

import argparse
import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from boostd.allocation import Settings
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Access, Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.round import Leader, LeaderOptions
from boostd.fleet.member.membership import Member, Membership
from boostd.fleet.records import Answer, Presence
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import removal, rewriting, stored_token
from boostd.formats import Curves
from boostd.lab.curves import CurveWorkload, generate
from boostd.lab.demo.etcd import LocalEtcd
from boostd.planning.limit_terms import LimitTerms
from boostd.planning.reports import AppReport, HostReport, ZoneReport
from boostd.planning.room import RoomTerms

ROUND_SECONDS, ROUNDS, WARM_UP_ROUNDS = 5, 24, 6
RACK_HOSTS = 20
ZONES = ("package-0", "package-1")


class Hosts:
    def __init__(self, curves: list[Curves], terms: Terms) -> None:
        self._terms, self._workload, self._clock_seconds = terms, CurveWorkload(curves), 0
        self._boosted_seconds, self._cap_joules, self._drawn_joules = np.zeros((3, len(curves)))

    def reports(self, cap_watts: np.ndarray) -> list[HostReport]:
        drawn_watts = self._workload.advance(ROUND_SECONDS, cap_watts)
        self._clock_seconds += ROUND_SECONDS
        self._boosted_seconds += ROUND_SECONDS * (cap_watts > self._terms.base_watts)
        self._cap_joules += ROUND_SECONDS * cap_watts
        self._drawn_joules += ROUND_SECONDS * drawn_watts
        tasks = self._workload.tasks
        return [self._report(host, tasks, cap_watts, drawn_watts) for host in range(len(tasks) // len(ZONES))]

    def _report(self, host: int, tasks: np.ndarray, caps: np.ndarray, draws: np.ndarray) -> HostReport:
        apps, zones = [], []
        for at, zone in enumerate(ZONES, host * len(ZONES)):
            apps.append(
                AppReport(
                    name=f"app-{at}",
                    zones=(zone,),
                    tasks=tasks[at],
                    run_tasks=tasks[at],
                    boosted_seconds=self._boosted_seconds[at],
                    cap_watts=caps[at],
                    cap_joules=self._cap_joules[at],
                    drawn_joules=self._drawn_joules[at],
                    weight_per_size=True,
                )
            )
            zones.append(
                ZoneReport(
                    name=zone,
                    host=str(host),
                    app=f"app-{at}",
                    cap_watts=caps[at],
                    power_watts=draws[at],
                    boosted=bool(caps[at] > self._terms.base_watts),
                    base_watts=self._terms.base_watts,
                    boost_watts=self._terms.boost_watts,
                    apps=(f"app-{at}",),
                    cap_joules=self._cap_joules[at],
                    drawn_joules=self._drawn_joules[at],
                )
            )
        return HostReport(
            host=str(host),
            session="s",
            clock_seconds=self._clock_seconds,
            apps=tuple(apps),
            zones=tuple(zones),
            base_watts=self._terms.base_watts,
            boost_watts=self._terms.boost_watts,
        )


def play_hosts(endpoints: list[str], keys: Keys, leases: list[int], hosts: Hosts, base_watts: float) -> None:
    etcd, seen = Etcd(Access(endpoints, 60)), {}

    def write(operations: list[wire.Json]) -> None:
        for start in range(0, len(operations), 100):
            etcd.txn([], operations[start : start + 100])

    while True:
        time.sleep(0.05)
        found = etcd.read(wire.get(keys.call), wire.get(keys.fence))
        now = {key: item.modified for at, key in enumerate(("call", "fence")) if (item := found.item(at))}
        if "call" not in now or now == seen:
            continue
        tokens = [stored_token(item, keys) for item in etcd.read(wire.get(keys.tokens)).items(0)]
        cut = [(one, one.token.cut_to_watts) for one in tokens if one.token.cut_to_watts]
        write(
            [removal(one, keys) for one in tokens if one.token.recalled]
            + [rewriting(one, keys, watts=watts, cut_to_watts=None) for one, watts in cut]
        )
        if now["call"] != seen.get("call"):
            cap_watts = np.full(len(leases) * len(ZONES), base_watts)
            for one in tokens:
                cap_watts[int(one.token.app.removeprefix("app-"))] = one.token.watts
            answers = (
                Answer(call=now["call"], lease=lease, report=own)
                for lease, own in zip(leases, hosts.reports(cap_watts), strict=True)
            )
            write([wire.put(keys.report(answer.report.host), answer.packed()) for answer in answers])
        seen = now


def measure(hosts: int, *, in_watts: bool) -> tuple[float, float]:
    curves = list(generate("phased", apps=hosts * len(ZONES), seed=0))
    base_watts, boost_watts = map(float, curves[0].watts[[0, -1]])
    budget_watts = len(curves) * round((base_watts + boost_watts) / 2) if in_watts else None
    levels = {"budget_watts": budget_watts, "base_watts": base_watts, "boost_watts": boost_watts}
    racks = tuple(
        LimitTerms(
            name=f"rack-{first // RACK_HOSTS}",
            hosts=tuple(map(str, range(first, first + RACK_HOSTS))),
            watts=1.1 * budget_watts * RACK_HOSTS / hosts,
        )
        for first in range(0, hosts if in_watts else 0, RACK_HOSTS)
    )
    terms = Terms.of(
        Settings(boosts=hosts // 3, round_seconds=ROUND_SECONDS, **levels), None, RoomTerms(limits=racks)
    )
    with TemporaryDirectory() as folder, LocalEtcd(Path(folder)) as server:
        etcd, keys = Etcd(Access(server.endpoints, 60)), Keys("benchmark")
        members = [
            Member(keys, str(at), Presence(machine=str(at), boot=""), terms, 3600) for at in range(hosts)
        ]
        places = [Membership(etcd, member) for member in members]
        leases = [place.refresh(renew=False).lease for place in places]
        places[0].stand_for_leader()
        arguments = (server.endpoints, keys, leases, Hosts(curves, terms), base_watts)
        simulator = multiprocessing.Process(target=play_hosts, args=arguments, daemon=True)
        simulator.start()
        leader, rounds, revision = Leader(etcd, members[0], leases[0], LeaderOptions(30), time.sleep), [], 0
        for _ in range(WARM_UP_ROUNDS + ROUNDS):
            started = time.process_time()
            leader.play()
            cpu_seconds = time.process_time() - started
            found = etcd.read(wire.get(keys.tokens, keys_only=True, after_revision=revision))
            rounds.append((leader.work_seconds, cpu_seconds, len(found.items(0))))
            revision = found.revision
        simulator.kill()
        size = next(Path(folder).glob("*/member/snap/db")).stat().st_size
    work, cpu, written = zip(*rounds[WARM_UP_ROUNDS:], strict=True)
    mean = statistics.mean(work)  # not the median, which would pass over the rounds that publish the view
    print(
        f"{hosts:>5} hosts: the leader's work {mean * 1000:.0f} ms a round (most {max(work) * 1000:.0f}, "
        f"CPU {statistics.mean(cpu) * 1000:.0f}) = {mean / ROUND_SECONDS:.1%} of a round; "
        f"{statistics.median(written):.0f} of {found.count(0)} tokens written a round; "
        f"etcd's file {size / 1e6:.0f} MB; load average {psutil.getloadavg()[0]:.1f}",
        flush=True,
    )
    return mean, statistics.mean(cpu)


def measure_commit(commit: str, hosts: int) -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit], cwd=Path(__file__).parents[1], check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        command = [sys.executable, "benchmarks/fleet_size.py", str(hosts)]
        line = subprocess.check_output(
            command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}, text=True
        )
    print(f"At {commit}: {line.splitlines()[0]}", flush=True)
    work_ms, cpu_ms = re.search(r"work (\d+) ms.*CPU (\d+)", line).groups()
    return int(work_ms) / 1000, int(cpu_ms) / 1000


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("sizes", type=int, nargs="*", default=[100, 300, 1000])
    parser.add_argument("--boosts", action="store_true")
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    sizes = options.sizes
    earlier = measure_commit(options.against, sizes[-1]) if options.against else None
    seconds = [measure(size, in_watts=not options.boosts) for size in sizes]
    if len(sizes) > 1:
        print(
            f"{sizes[-1] / sizes[0]:g} times the hosts cost {seconds[-1][0] / seconds[0][0]:.1f} "
            "times as much"
        )
    if earlier:
        work, cpu = (now / then for now, then in zip(seconds[-1], earlier, strict=True))
        print(f"The leader's work is {work:.2f} of that at {options.against}, and its CPU time {cpu:.2f}")

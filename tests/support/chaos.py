"""Six daemons and a three-member etcd under seeded faults, with every cap write logged by the file system.

    python -m tests.support.chaos FOLDER FAULTS [SEED] [--boosts]

It runs in watts, with two racks and a limit on each host, unless told otherwise.
SIGTERM ends it after the fault in hand, with its summary.
"""

import random
import signal
import statistics
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import httpx

from boostd.ticking import ticking
from tests.support import kernel
from tests.support.chaos_audit import Audit, room
from tests.support.chaos_faults import FAULTS, FAULTS_IN_WATTS, HOSTS, JOINER
from tests.support.chaos_limits import FAULTS_OF_LIMITS, OTHER_WATTS, RACK_WATTS, SUPPLY_WATTS, limit_tables
from tests.support.daemon import Process, app, until
from tests.support.fleet import host_config, in_watts, local_etcd, reporting
from tests.support.powercap import LONG, add_packages, number
from tests.support.proxy import Proxy

SETTLE_SECONDS, ROUND_SECONDS, LEASE_SECONDS = 0.02, 0.4, 2
SERVED_WITHIN_SECONDS = 30
_TICK_SECONDS = 0.1
_LEVELS = {"e": (45, 165), "f": (20, 100), JOINER: (40, 130)}


class Rack:
    def __init__(self, folder, etcd, stack, seed, watts):
        self.folder, self.etcd, self.random, self.in_watts = folder, etcd, random.Random(seed), watts
        self.audit, self.plain = Audit(SETTLE_SECONDS), folder / "plain"
        # Turns move every cap in every round, so every fault meets a handover.
        self.rule, self.budget_watts = "round-robin", 900 if watts else 12 * 30 + 2 * 100
        self.racks, self.schedule = {"rack1": {*"abc"}, "rack2": {*"def", JOINER}}, []
        everyone = [*HOSTS, JOINER]
        self.levels = {host: _LEVELS.get(host, (30, 130)) if watts else (30, 130) for host in everyone}
        self.zones = {host: add_packages(self.plain / host, 2) for host in [*everyone, "clone"]}
        self.proxies = {
            host: [stack.enter_context(closing(Proxy(url))) for url in etcd.endpoints] for host in everyone
        }
        self.members = {host: self.random.sample(range(3), 3) for host in everyone}
        self.audit.outsiders += [(0, zone, float("inf")) for zone in self.zones[JOINER] + self.zones["clone"]]
        stack.enter_context(kernel.mounted(self.plain, folder / "mount"))
        self.paths = {host: self.write_config(host) for host in everyone}
        self.daemons = {host: Process(self.paths[host]) for host in HOSTS}
        stack.callback(lambda: [daemon.kill() for daemon in self.daemons.values()])
        stack.enter_context(self._working(random.Random(seed)))
        self.client = stack.enter_context(httpx.Client(trust_env=False, verify=False, timeout=30))
        for daemon in self.daemons.values():
            daemon.ready()

    def write_config(self, host):
        base_watts, boost_watts = self.levels[host]
        power = {"sysfs": self.folder / "mount" / host, "settle_seconds": SETTLE_SECONDS}
        if self.in_watts:
            power |= in_watts(self.budget_watts, base_watts=base_watts, boost_watts=boost_watts)
        return host_config(
            self.folder / "hosts",
            host,
            [self.proxies[host][member].url for member in self.members[host]],
            [app(name, zone) for zone, name in enumerate(apps_of(host))],
            limits=limit_tables(self) if self.in_watts else (),
            schedule=self.schedule,
            power=power,
            allocation={"rule": self.rule, "round_seconds": ROUND_SECONDS},
            fleet={"lease_seconds": LEASE_SECONDS},
        )

    def status(self, host):
        return self.client.get(f"{self.daemons[host].url}/v1/status").json()

    def set_budget_in_force(self, watts):
        """Call it before asking for more, and after being told that less is in force."""
        self.audit.budgets.append((time.monotonic(), watts))

    def hold_to(self, name, hosts, watts, after_seconds=0):
        """From then on, the caps of these hosts must fit in these watts. None ends that."""
        zones = [zone for host in hosts for zone in self.zones[host]]
        self.audit.limits.append((time.monotonic() + after_seconds, name, zones, watts))

    def hold_to_the_config(self):
        self.set_budget_in_force(self.budget_watts)
        for name, hosts in self.racks.items() if self.in_watts else ():
            self.hold_to(name, hosts, RACK_WATTS - OTHER_WATTS)
        for host in self.paths if self.in_watts else ():
            self.hold_to(f"supply of {host}", [host], SUPPLY_WATTS - OTHER_WATTS)

    def is_raised(self, host, zone):
        return number(self.zones[host][zone] / LONG) > self.levels[host][0] * 1e6

    def raised_host(self):
        hosts = self.random.sample(HOSTS, len(HOSTS))
        return until(lambda: next((h for h in hosts if self.is_raised(h, 0) or self.is_raised(h, 1)), None))

    def recover(self):
        """Wait until every application is served, and return the leader.

        One is served once its caps are raised, or once a rule that takes no turns has chosen base for it.
        """
        waiting, first_round = {(host, zone) for host in HOSTS for zone in range(2)}, None
        witness = self.random.choice(HOSTS)

        def served():
            nonlocal first_round
            with suppress(httpx.HTTPError):
                status = self.status(witness)
                first_round = first_round or status["round"]
                if reporting(status) != set(HOSTS) or status["round"] <= first_round + 1:
                    return None
                at_base = {one["name"] for one in status["apps"] if one["eligible"] and not one["chosen"]}
                for host, zone in list(waiting):
                    if self.is_raised(host, zone) or (
                        self.rule != "round-robin" and apps_of(host)[zone] in at_base
                    ):
                        waiting.remove((host, zone))
                return not waiting and status["fleet"]["leader"]

        try:
            leader = until(served, 240)
        except AssertionError as error:
            raise AssertionError(f"not served: {sorted(waiting)}; {self.status(witness)}") from error
        for daemon in self.daemons.values():
            assert "Traceback" not in daemon.log and "damaged" not in daemon.log, daemon.log
        return leader

    def hold(self):
        """For less than a lease, or for more than two."""
        time.sleep(self.random.choice([0.1, 0.6, 1.5, 2.2]) * LEASE_SECONDS * self.random.uniform(0.8, 1.2))

    def _working(self, rng):
        """Each application's pace follows its cap, by a power that changes now and then."""
        files = {
            self.folder / "hosts" / host / f"{name}.txt": self.zones[host][zone] / LONG
            for host in self.paths
            for zone, name in enumerate(apps_of(host))
        }
        powers, totals = dict.fromkeys(files, 0.5), Counter()

        def work():
            for file, limit in files.items():
                powers[file] = rng.uniform(0.1, 1) if rng.random() < 0.01 else powers[file]
                totals[file] += 20 * (number(limit) / 75e6) ** powers[file]
                with file.open("r+") as stream:
                    stream.write(str(int(totals[file])))

        return ticking(work, _TICK_SECONDS)


def apps_of(host):
    return f"{host}0", "wide" if host in "ab" else f"{host}1"


def run(folder, count=None, seed=0, say=lambda line: None, watts=True, stop=None, program=None):
    """Each kind comes once before any comes again. Returns the least room, the longest wait and a summary."""
    faults = FAULTS | (FAULTS_IN_WATTS | FAULTS_OF_LIMITS if watts else {})
    with ExitStack() as stack:
        etcd = stack.enter_context(local_etcd(folder, 3, program=program))
        rack = Rack(folder, etcd, stack, seed, watts)
        leader, started, done, deck, waits = rack.recover(), time.monotonic(), Counter(), [], []
        rack.hold_to_the_config()
        while done.total() < (count or len(faults)) and not (stop and stop.is_set()):
            deck = deck or rack.random.sample(list(faults), len(faults))
            done[name := deck.pop()] += 1
            time.sleep(rack.random.uniform(0, ROUND_SECONDS))
            with faults[name](rack, leader):
                rack.hold()
            mended_at = time.monotonic()
            leader = rack.recover()
            waits.append(time.monotonic() - mended_at)
            say(f"{done.total()}: {name}; all served after {waits[-1]:.1f} s")
        rounds = rack.status(leader)["round"]
    closest = rack.audit.closest(writes := kernel.writes(rack.plain))
    shown = (f"{name} {total:g} of {watts:g} W at {at:.3f}" for name, (total, watts, at) in closest.items())
    summary = (
        f"{done.total()} faults of {len(done)} kinds in {time.monotonic() - started:.0f} s, {rounds} rounds, "
        f"{len(writes)} writes; closest to each limit: {', '.join(shown)}; "
        f"every application served again after a median of {statistics.median(waits):.1f} s, "
        f"at most {max(waits):.1f}"
    )
    return min(map(room, closest.values())), max(waits), summary


if __name__ == "__main__":
    place, *numbers = (word for word in sys.argv[1:] if word != "--boosts")
    Path(place).mkdir(parents=True)
    asked_to_stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: asked_to_stop.set())
    room_watts, wait_seconds, summary = run(
        Path(place).resolve(),
        *map(int, numbers),
        say=lambda line: print(f"{time.monotonic():.0f} {line}", flush=True),
        watts="--boosts" not in sys.argv,
        stop=asked_to_stop,
    )
    print(summary)
    sys.exit(room_watts < 0 or wait_seconds > SERVED_WITHIN_SECONDS)

"""Everything under one budget: a lone host, or a fleet and its etcd."""

import math
from collections import Counter

from tests.whole import judge
from tests.whole.config_file import LEASE_SECONDS, ROUND_SECONDS, TERMS
from tests.whole.host import Host
from tests.whole.knowledge import Budget
from tests.whole.model_etcd import ModelEtcd
from tests.whole.virtual_time import scheduler

_USUAL_SETTLE_SECONDS = 3 * 0.312
_LEASE_LOOK_SECONDS = 0.5


class Room:
    def __init__(self, folder, hosts, keeps_log=False):
        """`hosts` has each one's config and firmware."""
        self.folder, self.is_fleet, self.counts = folder, len(hosts) > 1, Counter()
        self.log = [] if keeps_log else None
        self.etcd = ModelEtcd(lambda: scheduler.now)
        self.steady_since = scheduler.now
        """From then on no host has been frozen or slow, so none acts on what it heard long ago."""
        self.are_terms_in_doubt = False
        self.hosts = {name: Host(self, name, *details) for name, details in hosts.items()}
        self.accounts = [account for host in self.hosts.values() for account in host.accounts]
        config = self.hosts["a"].config
        self.budget = Budget(config)
        self.settle_seconds = config["settle_seconds"] or _USUAL_SETTLE_SECONDS
        # A lone host reads its packages each round. A fleet's may first have to outwait its old lease.
        self.news_seconds = 4 * ROUND_SECONDS + LEASE_SECONDS if self.is_fleet else 2 * ROUND_SECONDS
        if self.is_fleet:
            self._end_leases()

    def note(self, who, words):
        if self.log is not None:
            self.log.append(f"{scheduler.now:9.3f} {who}: {words()}".replace(str(self.folder), ""))

    def may_turn_away(self, host):
        """A fleet may refuse a host that started with other terms than its own."""
        has_other_terms = any(host.accepted.get(key) != host.config.get(key) for key in TERMS)
        return (has_other_terms or self.are_terms_in_doubt) and "refuses this host" in str(host.refusal)

    def look_at_hosts(self):
        hosts = self.hosts.values()
        for host in hosts:
            is_steady = host.is_answering and host.daemon and not host.link.is_cut
            host.steady_since = min(host.steady_since, scheduler.now) if is_steady else math.inf
        is_late = any(host.is_running and (host.process.is_frozen or host.link.is_slow) for host in hosts)
        self.steady_since = math.inf if is_late else min(self.steady_since, scheduler.now)

    def after_step(self):
        self.look_at_hosts()
        for host in self.hosts.values():
            judge.originals_are_saved(host, host.accounts)
            for package in host.machine.packages:  # work follows energy, so more power pays
                (host.folder / f"{package.name}.txt").write_text(f"{package.joules():.0f}")

    def _end_leases(self):
        self.etcd.end_leases()
        scheduler.call_later(_LEASE_LOOK_SECONDS, self._end_leases)

"""Everything under one budget: a lone host, or a fleet and its etcd."""

import math
from collections import Counter

from tests.whole import judge
from tests.whole.config_file import LEASE_SECONDS, ROUND_SECONDS, TERMS
from tests.whole.host import Host
from tests.whole.knowledge import Cuts, Terms
from tests.whole.model_etcd import ModelEtcd
from tests.whole.virtual_time import scheduler


class Room:
    def __init__(self, folder, hosts, keeps_log=False):
        """`hosts` has each one's config, firmware and number of GPUs."""
        self.folder, self.is_fleet, self.counts = folder, len(hosts) > 1, Counter()
        self.log = [] if keeps_log else None
        self.etcd = ModelEtcd(lambda: scheduler.now)
        self.steady_since = scheduler.now
        """From then on no host has been frozen or slow, so none acts on what it heard long ago."""
        self.hosts = {name: Host(self, name, *details) for name, details in hosts.items()}
        self.accounts = [account for host in self.hosts.values() for account in host.accounts]
        self.terms, self.cuts = Terms(self.hosts["a"].config), Cuts()
        # A lone host reads its packages each round. A fleet's may first have to outwait its old lease.
        self.news_seconds = 4 * ROUND_SECONDS + LEASE_SECONDS if self.is_fleet else 2 * ROUND_SECONDS
        self._every_second()

    def note(self, who, words):
        if self.log is not None:
            self.log.append(f"{scheduler.now:9.3f} {who}: {words()}".replace(str(self.folder), ""))

    def may_turn_away(self, host):
        """A fleet may refuse a host that started with other terms than its own."""
        return not self.agrees_with(host.accepted) and "refuses this host" in str(host.refusal)

    def agrees_with(self, config):
        others = self.terms.configs if self.is_fleet else ()
        return all(config.get(key) == other.get(key) for other in others for key in TERMS)

    def look_at_hosts(self):
        hosts = self.hosts.values()
        for host in hosts:
            is_steady = host.is_answering and host.daemon and not (host.link.is_cut or host.only_watches)
            host.steady_since = min(host.steady_since, scheduler.now) if is_steady else math.inf
            is_sound = is_steady and all(device.is_sound for device in host.machine.devices)
            host.sound_since = min(host.sound_since, scheduler.now) if is_sound else math.inf
            host.follow_move()
        is_late = any(host.is_running and (host.process.is_frozen or host.link.is_slow) for host in hosts)
        self.steady_since = math.inf if is_late else min(self.steady_since, scheduler.now)

    def after_step(self):
        self.look_at_hosts()
        for host in self.hosts.values():
            judge.originals_are_saved(host, host.accounts)
            for device in host.machine.devices:  # work follows energy, so more power pays
                (host.folder / f"{device.name}.txt").write_text(f"{device.joules():.0f}")

    def _every_second(self):
        """On the second, which is when windows begin."""
        self.etcd.end_leases()
        judge.limits_are_reached(self)
        scheduler.call_later(math.floor(scheduler.now) + 1 + 1e-6 - scheduler.now, self._every_second)

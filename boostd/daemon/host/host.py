"""This machine's share of a round: read its applications, report them, and move their caps."""

import secrets
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from boostd.daemon.config.keys import Config
from boostd.daemon.host.apps import Entry, RunningApp, make_source, push_stale_seconds
from boostd.daemon.host.packages import CapState, Packages
from boostd.daemon.host.pinning import PinningWatch
from boostd.errors import Fault
from boostd.formats import Curves, Profile
from boostd.planning.facts import Grant
from boostd.planning.reports import AppReport, HostReport
from boostd.progress import Count, Poller, Tally, read_all
from boostd.progress.push import PushSource


class Host:
    def __init__(
        self,
        name: str,
        packages: Packages,
        pinning: PinningWatch,
        clock: Callable[[], float],
        simulated: bool,
    ) -> None:
        self.name = name
        self.packages = packages
        self.apps: Mapping[str, RunningApp] = {}
        self.cap_watts: Mapping[str, float] = {}
        """In force on each package of each application."""
        self._pinning = pinning
        self.clock = clock
        self._simulated = simulated
        self._session = secrets.token_hex(4)
        self._counted_until = self._measured_at = clock()
        self._source_errors = 0
        self.wanted_levels = packages.levels
        """The config's. A higher base than the one in force is a raise, and waits for `raise_base`."""

    @property
    def entries(self) -> list[Entry]:
        return [app.entry for app in self.apps.values()]

    @property
    def profiles(self) -> dict[str, Profile | Curves]:
        return {e.profile_digest: e.profile for e in self.entries if e.profile and e.profile_digest}

    @property
    def boosted(self) -> frozenset[str]:
        """The applications whose cap is above base."""
        return frozenset(
            name for name, watts in self.cap_watts.items() if watts > self.packages.levels.base_watts
        )

    def start_below(self, base_watts: float) -> None:
        """Before any package is taken: the base is at most this, as it was in the last run."""
        levels = self.wanted_levels
        self.packages.set_levels(replace(levels, base_watts=min(levels.base_watts, base_watts)), 0)

    def take(self, entries: Sequence[Entry], config: Config, required: Collection[str]) -> dict[str, str]:
        """As `Packages.take`."""
        owners = {zone: entry.name for entry in entries for zone in entry.config.zones}
        refused = self.packages.take(owners, config.power.levels, 0, required)
        self.wanted_levels = config.power.levels
        return refused

    def set_apps(self, entries: Sequence[Entry], config: Config, tallies: Mapping[str, Tally]) -> None:
        """Run these applications from now on. Their packages have been taken."""
        self._add_up_caps(self.cap_watts)
        before = self.apps
        self.apps = {entry.name: self._start(entry, config, tallies.get(entry.name)) for entry in entries}
        for name, app in before.items():
            if app.poller and (name not in self.apps or self.apps[name].poller is not app.poller):
                app.poller.close()
        self._pinning.watch([entry.config for entry in entries])
        self.cap_watts = self._caps_in_force()
        self.set_caps(self.cap_watts, sum(one.ceiling_watts for one in self.packages.states().values()))

    def raise_base(self, budget_watts: float) -> None:
        self._add_up_caps(self.cap_watts)
        self.packages.set_levels(self.wanted_levels, budget_watts)
        self.cap_watts = self._caps_in_force()

    def read(self, deadline_seconds: float) -> HostReport:
        self._add_up_caps(self.cap_watts)
        self._add_up_draws()
        pollers = {name: app.poller for name, app in self.apps.items() if app.poller}
        for name, reading in read_all(pollers, deadline_seconds).items():
            self.apps[name].reading = reading
            if isinstance(reading, Count):
                self.apps[name].tally.add(reading)
                self.apps[name].has_counted = True
            elif self.apps[name].has_counter:
                self._source_errors += 1
        return self.report()

    def set_caps(self, cap_watts: Mapping[str, float], budget_watts: float) -> None:
        """Give these applications their caps, in this order of preference, and the rest base.

        `budget_watts` is for the managed packages together, bases included.
        """
        self._add_up_caps(before := self.cap_watts)
        groups = [(self.apps[name].entry.config.zones, watts) for name, watts in cap_watts.items()]
        self.packages.set_caps(groups, budget_watts)
        self.cap_watts = self._caps_in_force()
        # Lowering came before the wait, and raising after it.
        self._add_up_caps({name: min(watts, before[name]) for name, watts in self.cap_watts.items()})

    def grant(self, grants: Iterable[Grant], budget_watts: float) -> None:
        owners = {zone: name for name, app in self.apps.items() for zone in app.entry.config.zones}
        self.set_caps({owners[zone]: w for grant in grants for (_, zone), w in grant.items()}, budget_watts)

    def report(self) -> HostReport:
        states = self.packages.states()
        return HostReport(
            host=self.name,
            session=self._session,
            clock_seconds=self._counted_until,
            apps=tuple(self._app_report(app, states) for app in self.apps.values()),
            zones=self.packages.reports(self.name),
            faults=tuple(self._faults()),
            simulated=self._simulated,
            base_watts=self.packages.levels.base_watts,
            boost_watts=self.packages.levels.boost_watts,
        )

    def error_counts(self) -> Counter[str]:
        counts = self.packages.error_counts()
        counts["source"] = self._source_errors
        return counts

    def close(self) -> None:
        for app in self.apps.values():
            if app.poller:
                app.poller.close()

    def _start(self, entry: Entry, config: Config, tally: Tally | None) -> RunningApp:
        progress, round_seconds = entry.config.progress, config.allocation.round_seconds
        before = self.apps.get(entry.name)
        poller = before.poller if before and before.entry.config.progress == progress else None
        if progress and not poller:
            poller = Poller(make_source(progress, round_seconds))
        elif progress and poller and isinstance(poller.source, PushSource):
            poller.source.stale_seconds = push_stale_seconds(progress, round_seconds)
        if before is None:
            return RunningApp(entry, poller, tally or Tally())
        return replace(before, entry=entry, poller=poller)

    def _caps_in_force(self) -> dict[str, float]:
        caps = {
            zone: one.cap_watts if one.is_verified else one.base_watts
            for zone, one in self.packages.states().items()
        }
        return {name: min(caps[zone] for zone in app.entry.config.zones) for name, app in self.apps.items()}

    def _add_up_caps(self, cap_watts: Mapping[str, float]) -> None:
        """These caps have held since the last call."""
        now, base_watts = self.clock(), self.packages.levels.base_watts
        for name, watts in cap_watts.items():
            self.apps[name].cap_joules += watts * (now - self._counted_until)
            self.apps[name].boosted_seconds += (watts > base_watts) * (now - self._counted_until)
        self._counted_until = now

    def _add_up_draws(self) -> None:
        self.packages.measure()
        seconds, self._measured_at = self._counted_until - self._measured_at, self._counted_until
        drawn_watts = {zone.name: zone.power_watts for zone in self.packages.reports(self.name)}
        for app in self.apps.values():
            known = [watts for zone in app.entry.config.zones if (watts := drawn_watts.get(zone)) is not None]
            is_known = len(known) == len(app.entry.config.zones)
            app.is_metered = is_known or app.is_metered is None
            app.drawn_joules += fmean(known) * seconds if is_known else 0

    def _app_report(self, app: RunningApp, states: Mapping[str, CapState]) -> AppReport:
        config = app.entry.config
        count = app.reading if app.poller and isinstance(app.reading, Count) else None
        return AppReport(
            name=config.name,
            zones=tuple(config.zones),
            weight=config.weight,
            tasks=app.tally.total,
            run_tasks=app.tally.run_tasks,
            stale_reason=str(app.reading) if app.has_counter and not count else None,
            busy=count.busy if count else None,
            finished=bool(count and count.finished),
            can_boost=all(states[zone].can_raise for zone in config.zones),
            boosted_seconds=app.boosted_seconds,
            profile=app.entry.profile_digest,
            pinned=self._pinned(config.name),
            has_counter=app.has_counter,
            origin="http" if app.entry.registered else app.entry.origin,
            origin_note=app.entry.origin_note,
            min_watts=config.min_watts,
            max_watts=config.max_watts,
            cap_watts=self.cap_watts.get(config.name),
            cap_joules=app.cap_joules,
            drawn_joules=app.drawn_joules if app.is_metered else None,
        )

    def _pinned(self, name: str) -> bool | None:
        faults = self._pinning.faults
        if name not in faults:
            return None
        fault = faults[name]
        return True if fault is None else False if fault.severity == "error" else None

    def _faults(self) -> Iterator[Fault]:
        yield from self.packages.faults()
        for name, app in self.apps.items():
            if app.has_counter and not isinstance(app.reading, Count):
                yield Fault("source", f'app "{name}"', str(app.reading), "warning")
            elif isinstance(app.reading, Count) and (warning := app.reading.warning or app.tally.warning):
                yield Fault("source", f'app "{name}"', warning, "warning")
            if fault := self._pinning.faults.get(name):
                yield fault

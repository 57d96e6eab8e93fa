"""This machine's share of a round: read its applications, report them, and move their caps."""

import secrets
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from boostd.daemon.config.keys import Config
from boostd.daemon.host.apps import Entry, RunningApp, make_source, push_stale_seconds
from boostd.daemon.host.meters import Meters
from boostd.daemon.host.packages import CapState, Packages
from boostd.daemon.host.pinning import PinningWatch
from boostd.errors import Fault
from boostd.formats import Curves, Profile
from boostd.planning.facts import Grant
from boostd.planning.host_patterns import matches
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
        """In force, as a mean over each application's devices."""
        self.parts_of: Callable[[Sequence[Entry]], Mapping[str, Mapping[str, float]]] = lambda _: {}
        """Each application's part of each of its zones, where it shares any."""
        self._resting: dict[str, RunningApp] = {}
        """Jobs that exist but take no part now, as when they are suspended."""
        self._raised_shares: Mapping[str, float] = {}
        self._pinning = pinning
        self.clock = clock
        self._simulated = simulated
        self._session = secrets.token_hex(4)
        self._counted_until = self._measured_at = clock()
        self._source_errors = 0
        self._meters, self._meter_watts = Meters(clock), dict[str, float]()
        self._watch_only = False
        self.wanted_levels = packages.levels
        """The config's. A higher base than the one in force is a raise, and waits for `raise_base`."""

    @property
    def entries(self) -> list[Entry]:
        return [app.entry for app in self.apps.values()]

    @property
    def profiles(self) -> dict[str, Profile | Curves]:
        return {e.profile_digest: e.profile for e in self.entries if e.profile and e.profile_digest}

    @property
    def known_apps(self) -> list[RunningApp]:
        return [*self.apps.values(), *self._resting.values()]

    @property
    def boosted(self) -> frozenset[str]:
        """The applications that have a device above its base."""
        return frozenset(name for name, share in self._raised_shares.items() if share)

    @property
    def wanted_bases(self) -> dict[str, float]:
        return {zone: one.wanted_base_watts for zone, one in self.packages.states().items()}

    def start_below(self, bases: Mapping[str, float]) -> None:
        """Before any device is taken: each base is at most this, as it was in the last run."""
        self.packages.set_levels(replace(self.wanted_levels, most_base_watts=bases), 0)

    def follow_meters(self, config: Config, *, is_planning: bool) -> None:
        """A file is read where it lies, and a page that serves many hosts only by the one that plans."""
        meters = {
            limit.name: meter
            for limit in config.limits
            if (meter := limit.meter)
            if (matches(self.name, limit.hosts) if limit.each or meter.file else is_planning)
        }
        self._meters.configure(meters, config.allocation.round_seconds)

    def take(self, entries: Sequence[Entry], config: Config, required: Collection[str]) -> dict[str, str]:
        """As `Packages.take`."""
        owners: dict[str, tuple[str, ...]] = {}
        for entry in entries:
            owners |= {zone: (*owners.get(zone, ()), entry.name) for zone in entry.config.zones}
        refused = self.packages.take(owners, config.power.levels, 0, required)
        self.wanted_levels, self._watch_only = config.power.levels, config.power.watch_only
        return refused

    def set_apps(self, entries: Sequence[Entry], config: Config, tallies: Mapping[str, Tally]) -> None:
        """Run these applications from now on. Their packages have been taken."""
        self._add_up_caps()
        before = {app.entry.key: app for app in self.known_apps}
        self.apps = {
            entry.name: _started(entry, config, before.pop(entry.key, None), tallies) for entry in entries
        }
        self._resting = before
        self._pinning.watch([entry.config for entry in entries])
        in_use, states = {zone for entry in entries for zone in entry.config.zones}, self.packages.states()
        self._note_caps()
        if any(
            one.is_verified and one.cap_watts > one.base_watts for z, one in states.items() if z not in in_use
        ):
            kept = [
                {(self.name, zone): states[zone].cap_watts} for zone in in_use if states[zone].is_verified
            ]
            self.grant(kept, sum(one.ceiling_watts for one in states.values()))  # so that nothing is raised

    def keep_only(self, identities: Collection[str]) -> None:
        """Let go of what takes no part, unless it is a job that still exists."""
        for key, app in list(self._resting.items()):
            if app.entry.identity not in identities:
                self._resting.pop(key).close()

    def raise_base(self, budget_watts: float) -> None:
        self._add_up_caps()
        self.packages.set_levels(self.wanted_levels, budget_watts)
        self._note_caps()

    def read(self, deadline_seconds: float) -> HostReport:
        # The round ends once the devices are read, so that the counts follow closely.
        self._add_up_caps(until_seconds=self.packages.measure())
        self._add_up_draws()
        self._meter_watts = self._meters.read()
        pollers = {name: app.poller for name, app in self.apps.items() if app.poller}
        for name, reading in read_all(pollers, deadline_seconds).items():
            self.apps[name].reading = reading
            if isinstance(reading, Count):
                self.apps[name].tally.add(reading)
                self.apps[name].has_counted = True
            elif self.apps[name].has_counter:
                self._source_errors += 1
        return self.report()

    def grant(self, grants: Iterable[Grant], budget_watts: float) -> None:
        """Give these caps, in this order of preference, and the other devices their bases.

        `budget_watts` is for all the managed devices together, bases included.
        """
        groups: list[tuple[list[str], float]] = []
        for grant in grants:
            by_cap: dict[float, list[str]] = {}
            for (_, zone), watts in grant.items():
                by_cap.setdefault(watts, []).append(zone)
            groups += ((zones, watts) for watts, zones in by_cap.items())
        self._add_up_caps()
        before = self.cap_watts, self._raised_shares
        self.packages.set_caps(groups, budget_watts)
        self._note_caps()
        self._add_up_caps(before)

    def report(self) -> HostReport:
        states, parts = self.packages.states(), self.parts_of(self.entries)
        return HostReport(
            host=self.name,
            session=self._session,
            clock_seconds=self._counted_until,
            apps=tuple(self._app_report(app, states, parts.get(name)) for name, app in self.apps.items()),
            zones=self.packages.reports(self.name),
            faults=tuple(self._faults()),
            simulated=self._simulated,
            watch_only=self._watch_only,
            meter_watts=self._meter_watts,
            base_watts=max(
                (one.base_watts for one in states.values()), default=self.packages.levels.base_watts
            ),
            boost_watts=self.packages.levels.boost_watts,
        )

    def error_counts(self) -> Counter[str]:
        counts = self.packages.error_counts()
        counts["source"] = self._source_errors
        return counts

    def close(self) -> None:
        self._meters.close()
        for app in self.known_apps:
            app.close()

    def _note_caps(self) -> None:
        states = self.packages.states()
        caps = {zone: one.cap_watts if one.is_verified else one.base_watts for zone, one in states.items()}
        zones = {name: app.entry.config.zones for name, app in self.apps.items()}
        self.cap_watts = {name: fmean([caps[zone] for zone in own]) for name, own in zones.items()}
        self._raised_shares = {
            name: fmean([caps[zone] > states[zone].base_watts for zone in own]) for name, own in zones.items()
        }

    def _add_up_caps(
        self,
        before: tuple[Mapping[str, float], Mapping[str, float]] | None = None,
        until_seconds: float | None = None,
    ) -> None:
        """Since the last call. In a move from `before`, lowering came first, and raising after the wait."""
        now = self.clock() if until_seconds is None else until_seconds
        seconds = now - self._counted_until
        caps_before, shares_before = before or (self.cap_watts, self._raised_shares)
        for name, watts in self.cap_watts.items():
            self.apps[name].cap_joules += min(watts, caps_before[name]) * seconds
            self.apps[name].boosted_seconds += min(self._raised_shares[name], shares_before[name]) * seconds
        self._counted_until = now

    def _add_up_draws(self) -> None:
        seconds, self._measured_at = self._counted_until - self._measured_at, self._counted_until
        drawn_watts = {zone.name: zone.power_watts for zone in self.packages.reports(self.name)}
        for app in self.apps.values():
            known = [watts for zone in app.entry.config.zones if (watts := drawn_watts.get(zone)) is not None]
            is_known = len(known) == len(app.entry.config.zones)
            app.is_metered = is_known or app.is_metered is None
            app.drawn_joules += fmean(known) * seconds if is_known else 0

    def _app_report(
        self, app: RunningApp, states: Mapping[str, CapState], parts: Mapping[str, float] | None
    ) -> AppReport:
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
            parts=tuple(round(parts.get(zone, 1), 6) for zone in config.zones) if parts else (),
            weight_per_size=app.entry.weight_per_size or not config.has_own_weight,
            max_slowdown=config.max_slowdown,
            identity=app.entry.identity,
            counts_add=app.tally.counts_add,
            user=app.entry.user,
        )

    def _pinned(self, name: str) -> bool | None:
        faults = self._pinning.faults
        if name not in faults:
            return None
        fault = faults[name]
        return True if fault is None else False if fault.severity == "error" else None

    def _faults(self) -> Iterator[Fault]:
        yield from self.packages.faults()
        yield from self._meters.faults()
        for name, app in self.apps.items():
            if app.has_counter and not isinstance(app.reading, Count):
                yield Fault("source", f'app "{name}"', str(app.reading), "warning")
            elif isinstance(app.reading, Count) and (warning := app.reading.warning or app.tally.warning):
                yield Fault("source", f'app "{name}"', warning, "warning")
            if fault := self._pinning.faults.get(name):
                yield fault


def _started(
    entry: Entry, config: Config, before: RunningApp | None, tallies: Mapping[str, Tally]
) -> RunningApp:
    progress, round_seconds = entry.config.progress, config.allocation.round_seconds
    if before and before.entry.config.progress != progress:
        before.close()
    poller = before.poller if before and before.entry.config.progress == progress else None
    if progress and not poller:
        poller = Poller(make_source(progress, round_seconds))
    elif progress and poller and isinstance(poller.source, PushSource):
        poller.source.stale_seconds = push_stale_seconds(progress, round_seconds)
    if before is None:
        # A release stored a job's count under its name alone.
        return RunningApp(entry, poller, tallies.get(entry.key) or tallies.get(entry.name) or Tally())
    return replace(before, entry=entry, poller=poller)

"""This host's packages as the operator sees them: caps, measured power and faults."""

import errno
import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from boostd.daemon.host.hardware import is_service
from boostd.errors import BoostdError, Fault, InputError
from boostd.planning.reports import ZoneReport
from boostd.power import CapController, Levels, Meter, Sysfs, Zone, survey
from boostd.power.diagnosis import diagnose, level_cautions, meter_fault, other_names, twin_cautions, twins
from boostd.power.managed.package import Managed
from boostd.power.package import LOAD_THE_DRIVER, Package, explain
from boostd.power.zones import Survey, package_order

log = logging.getLogger(__name__)

_REPAIR_SHOWN_SECONDS = 60
_POLL_SECONDS = 0.5
# A round that waited for longer would hold up a stop, a budget cut and the watchdog.
_LONGEST_WAIT_SECONDS = 5


class Packages:
    def __init__(self, caps: CapController, sysfs: Sysfs, clock: Callable[[], float], dry_run: bool) -> None:
        self.caps = caps
        caps.longest_wait_seconds = _LONGEST_WAIT_SECONDS
        self._sysfs = sysfs
        self._clock = clock
        self._dry_run = dry_run
        self._has_started = False
        self._owners: Mapping[str, str] = {}
        self._meters: dict[str, Meter] = {}
        self._last_repairs: dict[str, tuple[int, float]] = {}
        self._polled_at = -math.inf
        self._listing: object = None
        self._found = Survey((), {})
        self._twins: list[Zone] = []
        self._level_cautions: list[Fault] = []
        self._twin_cautions: list[Fault] = []

    @property
    def missing(self) -> list[str]:
        """The managed packages that have no zone at present."""
        return [name for name, entry in self.caps.managed.items() if entry.is_missing]

    @property
    def poll_seconds(self) -> float:
        """How soon `poll` is needed: while a package is awaited, or may be forgotten."""
        failed = (name for name, entry in self.caps.managed.items() if entry.verified is None)
        return _POLL_SECONDS if self.missing or any(name not in self._owners for name in failed) else math.inf

    def within_budget(self, budget_watts: float) -> bool:
        return self.caps.within_budget(budget_watts)

    def is_ready(self, budget_watts: float | None) -> bool:
        """Heavy work may start: no application's package is still awaited, and the budget holds.

        A fleet's host has no budget of its own. Given None, no package may be stuck above base.
        """
        stuck = (self._stuck_watts(entry) for entry in self.caps.managed.values())
        holds = not any(stuck) if budget_watts is None else self.within_budget(budget_watts)
        return holds and self._owners.keys().isdisjoint(self.missing)

    def take(self, owners: Mapping[str, str], levels: Levels) -> None:
        """Manage these packages too. On an error, the owners stay as they were.

        At the start a package with no zone is waited for, since a driver adds them one by one.
        """
        if is_start := not self._has_started:
            self.caps.take({})  # whatever is refused below, the packages of the last run are capped
        new = {name: owner for name, owner in owners.items() if name not in self.caps.managed}
        if new:
            self._refuse_faulty(new, is_start)
            self.caps.take(new, may_be_late=is_start)
        if levels != self.caps.levels:
            with self._moving_caps():
                self.caps.set_levels(levels)
            for meter in self._meters.values():
                meter.forget_caps()
        self._owners, self._has_started, self._listing = owners, True, None
        for name in self.caps.managed.keys() - self._meters.keys():
            self._meters[name] = Meter(self._sysfs, self.caps.managed[name].package)
        self._look_around()

    def poll(self) -> bool:
        """Between rounds, cap a package that has appeared and forget any on request. Whether one was."""
        if self._clock() < self._polled_at + self.poll_seconds * 0.9:
            return False
        self._polled_at, before = self._clock(), (self.missing, len(self.caps.managed))
        self._forget_on_request()
        with self._moving_caps():
            self.caps.lower_missing()
        return before != (self.missing, len(self.caps.managed))

    def measure(self) -> None:
        self._leave_a_stale_sandbox()
        self._forget_on_request()
        for name, meter in self._meters.items():
            entry = self.caps.managed[name]
            in_force = entry.verified is not None and not self._dry_run
            meter.measure(self._clock(), entry.ceiling_watts if in_force else None)
            if meter.over_cap and in_force:
                self.caps.reassert(name)
        self._look_around()

    def set_caps(
        self, groups: Sequence[tuple[Collection[str], float]], budget_watts: float, *, wait: bool = True
    ) -> bool:
        """As `CapController.set_caps`."""
        with self._moving_caps():
            return self.caps.set_caps(groups, budget_watts, wait=wait)

    def move(self, groups: Sequence[Collection[str]], boosts: int) -> None:
        """As `CapController.apply`."""
        with self._moving_caps():
            self.caps.apply(groups, boosts)

    def error_counts(self) -> Counter[str]:
        entries = self.caps.managed.values()
        return Counter(cap=sum(entry.failures for entry in entries), writer=sum(e.repairs for e in entries))

    def reports(self, host: str) -> tuple[ZoneReport, ...]:
        return tuple(self._report(host, name) for name in sorted(self._meters, key=package_order))

    def faults(self) -> Iterator[Fault]:
        for name, meter in self._meters.items():
            entry = self.caps.managed[name]
            if entry.failure:
                yield Fault("cap", name, self._explain(name, entry, entry.failure))
            if self._clock() - self._last_repairs.get(name, (0, -math.inf))[1] < _REPAIR_SHOWN_SECONDS:
                remedy = (
                    "boostd undoes that each round. Stop thermald, another boostd in a container, or "
                    "whatever else sets power limits."
                )
                yield Fault("writer", name, f"{entry.last_repair}. {remedy}")
            if entry.verified and entry.has_long_window:
                message = (
                    f"its time window of {entry.window_seconds:.3g} s cannot be shortened, so it may run "
                    "above a lowered cap for several times as long. Unlock it in the BIOS."
                )
                yield Fault("window", name, message, "warning")
            if over := meter.over_cap:
                message = (
                    f"it draws {over[1]:.0f} W under a cap of {over[0]:g} W. Most Xeons cannot go that low: "
                    "raise the level to what it really draws, or the breaker sees more than the budget."
                )
                yield Fault("over-cap", name, message)
            if meter.failure and not entry.is_missing:
                yield meter_fault(name, meter.failure)
        yield from self._twin_cautions
        yield from self._level_cautions

    def _refuse_faulty(self, new: Mapping[str, str], may_be_late: bool) -> None:
        found = survey(self._sysfs)
        if may_be_late and (found.packages or self.caps.managed):
            new = {
                name: app for name, app in new.items() if name in found.packages or other_names(name, found)
            }
        if new and (faults := diagnose(self._sysfs, new, try_writes=False)):
            kind = InputError if all(fault.kind == "config" for fault in faults) else BoostdError
            raise kind("\n".join(map(str, faults)))

    @contextmanager
    def _moving_caps(self) -> Iterator[None]:
        """Tell the meters which caps moved, and note when another writer's change was undone."""
        before = {name: (entry.verified, entry.ceiling_watts) for name, entry in self.caps.managed.items()}
        yield
        settled_at = self._clock() + self.caps.unsettled_seconds
        for name, meter in self._meters.items():
            entry, (verified, ceiling_watts) = self.caps.managed[name], before[name]
            if entry.verified != verified:
                meter.skip(self._clock())
                if entry.ceiling_watts < ceiling_watts:
                    meter.allow_settling(ceiling_watts, settled_at)
            if entry.repairs > self._last_repairs.get(name, (0, 0))[0]:
                self._last_repairs[name] = entry.repairs, self._clock()

    def _look_around(self) -> None:
        """Read the MMIO limits. The costlier survey is made again only when zones have come or gone."""
        managed, boost_watts, listing = self.caps.managed, self.caps.levels.boost_watts, None
        with suppress(OSError):
            listing = sorted(os.listdir(self._sysfs.powercap))  # noqa: PTH208
        if (listing, self.missing) != self._listing:
            self._listing, self._found = (listing, self.missing), survey(self._sysfs)
            self._twins = twins(self._found, managed)
            seen = {name: entry.original for name, entry in managed.items() if entry.is_seen}
            cautions = level_cautions(self._sysfs, self._found, seen, boost_watts, seen)
            # A dry run restores nothing, and may well find the caps of the real daemon beside it.
            self._level_cautions = [
                one for one in cautions if not (self._dry_run and one.kind == "originals")
            ]
        self._twin_cautions = list(twin_cautions(self._sysfs, self._twins, boost_watts))

    def _forget_on_request(self) -> None:
        file = self.caps.originals_file
        for name in self.caps.managed.keys() - self._owners.keys() if file else ():
            if file and (request := file.forget_request(name)).exists():
                with suppress(BoostdError):  # on a full disk it is forgotten until the next start
                    self.caps.forget(name)
                self._meters.pop(name, None)
                self._last_repairs.pop(name, None)
                self._listing = None
                request.unlink(missing_ok=True)
                log.info("%s is forgotten, and outside the budget from now on.", name)

    def _leave_a_stale_sandbox(self) -> None:
        """systemd opens the powercap folder for writing as the service starts, if it exists by then."""
        failures = [entry.failure for entry in self.caps.managed.values() if not entry.is_missing]
        if failures and all(one and one.errno == errno.EROFS for one in failures) and is_service():
            raise BoostdError(
                "every zone is read-only, as happens when the RAPL driver loads after the service starts. "
                "The restart mends that. If not, the unit lacks ReadWritePaths=/sys/devices/virtual/powercap."
            )

    def _explain(self, name: str, entry: Managed, failure: OSError) -> str:
        owner = self._owners.get(name)
        if entry.verified:
            return explain(failure, owner)
        cause = explain(failure, owner)
        if entry.is_missing and (others := other_names(name, self._found)):
            cause = f"its zone is gone, and its socket is now {', '.join(others)}. Use that in the config."
        elif entry.is_missing and not entry.is_seen:
            cause = (
                f"no package has this name yet, so boostd is waiting for it. Bring its CPUs online, or "
                f"{LOAD_THE_DRIVER}; or use one of: {', '.join(self._found.packages) or 'none so far'}."
            )
        counted = f"{cause} It counts as {entry.ceiling_watts:g} W until then."
        return counted if owner else f"{counted} No application owns it, so {self.caps.forget_advice(name)}"

    def _report(self, host: str, name: str) -> ZoneReport:
        entry, meter = self.caps.managed[name], self._meters[name]
        return ZoneReport(
            name=name,
            host=host,
            app=self._owners.get(name),
            cap_watts=self._cap_watts(name, entry),
            power_watts=meter.watts,
            energy_joules=meter.joules,
            boosted=entry.boosted,
            over_cap=meter.over_cap is not None,
            stuck_boosts=0 if entry.verified else self.caps.boosts_of(entry),
            repairs=entry.repairs,
            stuck_watts=self._stuck_watts(entry),
        )

    def _stuck_watts(self, entry: Managed) -> float:
        return 0 if entry.verified else self.caps.counted_watts(entry) - self.caps.levels.base_watts

    def _cap_watts(self, name: str, entry: Managed) -> float:
        if self._dry_run:  # the controller sees its own pretended writes
            with suppress(OSError):
                return Package(self._sysfs, name).read().watts
        return entry.ceiling_watts

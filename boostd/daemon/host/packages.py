"""This host's packages as the operator sees them: caps, measured power and faults."""

import errno
import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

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
_RETRY_TAKE_SECONDS = 30
# A round that waited for longer would hold up a stop, a budget cut and the watchdog.
_LONGEST_WAIT_SECONDS = 5
_STALE_SANDBOX = (
    "its zone is read-only to the service, as happens when the RAPL driver is loaded after the service "
    "starts. boostd exits, and the restart mends that."
)


class CapState(NamedTuple):
    """The fields are those of the controller's record of a package."""

    cap_watts: float
    ceiling_watts: float
    base_watts: float
    boost_watts: float
    uncapped_watts: float
    is_verified: bool
    can_raise: bool


class Packages:
    poll_seconds = 0.25

    def __init__(self, caps: CapController, sysfs: Sysfs, clock: Callable[[], float], dry_run: bool) -> None:
        self.caps = caps
        self.refused: dict[str, OSError] = {}
        """The packages that should take part but cannot be capped, and so are outside the budget."""
        caps.longest_wait_seconds, caps.watch_seconds = _LONGEST_WAIT_SECONDS, self.poll_seconds
        self._sysfs = sysfs
        self._clock = clock
        self._dry_run = dry_run
        self._has_started = self._has_capped = False
        self._owners: Mapping[str, str] = {}
        self._meters: dict[str, Meter] = {}
        self._last_repairs: dict[str, tuple[int, float]] = {}
        self._polled_at = self._retry_at = -math.inf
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
    def levels(self) -> Levels:
        return self.caps.levels

    @property
    def total_watts(self) -> float:
        return self.caps.total_watts

    @property
    def settle_seconds(self) -> float:
        return self.caps.settle_seconds

    def states(self) -> dict[str, CapState]:
        return {
            name: CapState(
                e.cap_watts,
                e.ceiling_watts,
                e.base_watts,
                e.boost_watts,
                e.uncapped_watts,
                bool(e.verified),
                e.can_boost,
            )
            for name, e in self.caps.managed.items()
        }

    def within_budget(self, budget_watts: float) -> bool:
        return self.caps.within_budget(budget_watts)

    def is_ready(self, budget_watts: float | None) -> bool:
        """Heavy work may start: no application's package is still awaited, and the budget holds.

        A fleet's host has no budget of its own. Given None, no package may be stuck above base.
        """
        stuck = (self._stuck_watts(entry) for entry in self.caps.managed.values())
        holds = not any(stuck) if budget_watts is None else self.within_budget(budget_watts)
        return (
            holds
            and self._owners.keys().isdisjoint(self.missing)
            and all(map(self.caps.is_forgotten, self.refused))
        )

    def take(
        self,
        owners: Mapping[str, str],
        levels: Levels,
        budget_watts: float | None = None,
        required: Collection[str] | None = None,
    ) -> dict[str, str]:
        """Manage these packages too, and say why for each that cannot be. `set_levels` takes the levels.

        If one that is `required` (by default, all) cannot be, that is an error and the owners stay as they
        were. At the start such a package with no zone is waited for, since a driver adds them one by one.
        """
        if is_start := not self._has_started:
            self.caps.take(
                {}, budget_watts=0
            )  # whatever is refused below, the last run's packages are capped
        new = {name: owner for name, owner in owners.items() if name not in self.caps.managed}
        needed = {name: owner for name, owner in new.items() if required is None or name in required}
        is_due = self._clock() >= self._retry_at
        refused = {name: error for name, error in self.refused.items() if name in new and not is_due}
        if needed or new.keys() - refused.keys():
            self._refuse_faulty(needed, is_start)
            with self._moving_caps():
                self.caps.take(needed, may_be_late=is_start, budget_watts=0)
                refused |= self.caps.take_each(new.keys() - refused.keys())
            self._listing = None
        if is_due:
            self._retry_at = self._clock() + _RETRY_TAKE_SECONDS
        self.set_levels(levels, budget_watts)
        self.refused = {name: error for name, error in refused.items() if name not in self.caps.managed}
        self._owners = {name: owner for name, owner in owners.items() if name not in self.refused}
        self._has_started = True
        self._has_capped |= any(entry.verified for entry in self.caps.managed.values())
        for name in self.caps.managed.keys() - self._meters.keys():
            self._meters[name] = Meter(self._sysfs, self.caps.managed[name].package)
        self._look_around()
        return {name: explain(error) for name, error in self.refused.items()}

    def set_levels(self, levels: Levels, budget_watts: float | None = None) -> bool:
        """As `CapController.set_levels`."""
        before = self.levels
        with self._moving_caps():
            is_in_force = self.caps.set_levels(levels, budget_watts)
        for meter in self._meters.values() if self.levels != before else ():
            meter.forget_caps()
            self._listing = None
        return is_in_force

    def poll(self) -> bool:
        """Between rounds, cap a zone that has come back and forget any on request. Whether one was."""
        if self._clock() < self._polled_at + self.poll_seconds * 0.9:
            return False
        self._polled_at, before = self._clock(), self.states()
        has_forgotten = self._forget_on_request()
        with self._moving_caps():
            self.caps.watch()
        self._leave_a_stale_sandbox()
        for meter in self._meters.values():
            meter.keep_up(self._clock())
        return has_forgotten or before != self.states()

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

    def lower_all(self) -> None:
        self.set_caps([], 0, wait=False)

    def wait_until_settled(self) -> None:
        self.caps.wait_until_settled()

    def give_back(self) -> list[Fault]:
        self.wait_until_settled()
        return self.caps.give_back()

    def error_counts(self) -> Counter[str]:
        entries = self.caps.managed.values()
        return Counter(cap=sum(entry.failures for entry in entries), writer=sum(e.repairs for e in entries))

    def reports(self, host: str) -> tuple[ZoneReport, ...]:
        return tuple(self._report(host, name) for name in sorted(self._meters, key=package_order))

    def faults(self) -> Iterator[Fault]:
        for name, meter in self._meters.items():
            entry = self.caps.managed[name]
            if entry.failure:
                yield Fault("cap", name, self._explain(name, entry.failure))
            if self._clock() - self._last_repairs.get(name, (0, -math.inf))[1] < _REPAIR_SHOWN_SECONDS:
                remedy = (
                    "boostd undoes that each round. Stop thermald, another boostd in a container, or "
                    "whatever else sets power limits."
                )
                yield Fault("writer", name, f"{entry.last_repair}. {remedy}")
            if entry.has_long_window:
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
            elif meter.is_still and not entry.is_missing:
                message = (
                    "its energy counter stands still, so its power is not known. See the kernel log "
                    "(`dmesg`) and the BIOS's RAPL settings; caps do not depend on it."
                )
                yield Fault("energy", name, message, "warning")
        for name, error in self.refused.items():
            message = f"it is outside the budget: {explain(error)}"
            if self.caps.is_forgotten(name):
                yield Fault("cap", name, message, "warning")
            else:
                yield Fault("cap", name, f"{message} To run without it, {self.caps.forget_advice(name)}")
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

    def _forget_on_request(self) -> bool:
        file, unowned = self.caps.originals_file, {*self.caps.managed, *self.refused} - self._owners.keys()
        requests = {name: path for name in unowned if file and (path := file.forget_request(name)).exists()}
        for name, request in requests.items():
            with suppress(BoostdError):  # on a full disk it is forgotten until the next start
                self.caps.forget(name)
            self._meters.pop(name, None)
            self._last_repairs.pop(name, None)
            self._listing = None
            request.unlink(missing_ok=True)
            log.info("%s is forgotten, and outside the budget from now on.", name)
        return bool(requests)

    def _leave_a_stale_sandbox(self) -> None:
        """systemd opens the powercap folder for writing as the service starts, if it exists by then."""
        failures = {name: entry.failure for name, entry in self.caps.managed.items()} | self.refused
        for name, failure in failures.items():
            if failure and failure.errno == errno.EROFS and is_service():
                raise BoostdError(f"{name}: {self._explain(name, failure)}")

    def _explain(self, name: str, failure: OSError) -> str:
        if failure.errno == errno.EROFS and is_service():
            lacks = " If not, the unit lacks ReadWritePaths=/sys/devices/virtual/powercap."
            return _STALE_SANDBOX + ("" if self._has_capped else lacks)
        owner, entry = self._owners.get(name), self.caps.managed[name]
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
            boost_watts=entry.boost_watts,
        )

    def _stuck_watts(self, entry: Managed) -> float:
        return 0 if entry.verified else max(0, entry.ceiling_watts - self.levels.base_watts)

    def _cap_watts(self, name: str, entry: Managed) -> float:
        if self._dry_run:  # the controller sees its own pretended writes
            with suppress(OSError):
                return Package(self._sysfs, name).read().watts
        return entry.ceiling_watts

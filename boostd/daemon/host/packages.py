"""This host's devices as the daemon sees them: caps, measured power and faults."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from boostd.daemon.host.device_totals import DeviceReading, DeviceTotals
from boostd.daemon.host.hardware import is_service
from boostd.errors import BoostdError, Fault
from boostd.planning.reports import ZoneReport
from boostd.power import CapController, Levels, Meter, Sysfs
from boostd.power.devices import Devices
from boostd.power.diagnosis import refuse_faulty
from boostd.power.errors import explain
from boostd.power.faults import DeviceFaults
from boostd.power.managed.device import CapState as CapState
from boostd.power.managed.device import Managed
from boostd.power.zones import package_order

log = logging.getLogger(__name__)

_RETRY_TAKE_SECONDS = 30
# A round that waited for longer would hold up a stop, a budget cut and the watchdog.
_LONGEST_WAIT_SECONDS = 5


class Packages:
    poll_seconds = 0.25

    def __init__(self, caps: CapController, sysfs: Sysfs, clock: Callable[[], float], dry_run: bool) -> None:
        self.caps = caps
        self.refused: dict[str, OSError] = {}
        """The devices that should take part but cannot be capped, and so are outside the budget."""
        caps.longest_wait_seconds, caps.watch_seconds = _LONGEST_WAIT_SECONDS, self.poll_seconds
        self._devices = Devices(sysfs) if dry_run else caps.devices  # a dry run sees its own pretended writes
        self._clock = clock
        self._dry_run = dry_run
        self._has_started = False
        self._owners: Mapping[str, tuple[str, ...]] = {}
        self._meters: dict[str, Meter] = {}
        self._totals: dict[str, DeviceTotals] = {}
        self._faults = DeviceFaults(caps, is_sandboxed=is_service())
        self._polled_at = self._retry_at = -math.inf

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
        return {name: entry.state() for name, entry in self.caps.managed.items()}

    def base_watts_of(self, names: Iterable[str], levels: Levels) -> dict[str, float]:
        """The base that each would have under these levels, whether or not it is managed yet."""
        return {name: self.caps.look_at(name).base_under(levels) for name in names}

    def proper_name(self, name: str) -> str:
        return self.caps.proper_name(name)

    def counters(self) -> dict[str, tuple[float | None, float | None]]:
        """Each energy counter as last read, and where it wraps, in joules."""
        return {name: (one.counter_joules, one.range_joules or None) for name, one in self._meters.items()}

    def within_budget(self, budget_watts: float) -> bool:
        return self.caps.within_budget(budget_watts)

    def is_ready(self, budget_watts: float | None) -> bool:
        """Heavy work may start: no application's package is still awaited, and the budget holds.

        A fleet's host has no budget of its own. Given None, no package may be stuck above base.
        """
        if not self.caps.writes_caps:
            return True
        entries = self.caps.managed
        stuck = (self._stuck_watts(entry) for entry in entries.values())
        faults = [
            *self._faults.of_host,
            *(one for entry in entries.values() for one in entry.device.faults()),
        ]
        return (
            (not any(stuck) if budget_watts is None else self.within_budget(budget_watts))
            and not any(entry.is_missing and name in self._owners for name, entry in entries.items())
            and all(map(self.caps.is_forgotten, self.refused))
            and not any(fault.severity == "error" for fault in faults)
        )

    def take(
        self,
        owners: Mapping[str, str | tuple[str, ...]],
        levels: Levels,
        budget_watts: float | None = None,
        required: Collection[str] | None = None,
    ) -> dict[str, str]:
        """Manage these devices too, and say why for each that cannot be. `set_levels` takes the levels.

        If one that is `required` (by default, all) cannot be, that is an error and the owners stay as they
        were. At the start such a device is waited for if it is not there, since drivers add them one by one.
        """
        if is_start := not self._has_started:
            # Whatever is refused below, the last run's devices are capped.
            self.caps.take({}, budget_watts=0)
        apps = {name: (owner,) if isinstance(owner, str) else owner for name, owner in owners.items()}
        new = [name for name in apps if name not in self.caps.managed]
        needed = {name: next(iter(apps[name]), None) for name in new if required is None or name in required}
        is_due = self._clock() >= self._retry_at
        refused = {name: error for name, error in self.refused.items() if name in new and not is_due}
        if needed or (set(new) - refused.keys()):
            if self.caps.writes_caps:
                refuse_faulty(self._devices, needed, may_be_late=is_start, has_others=bool(self.caps.managed))
            with self._moving_caps():
                self.caps.take(needed, may_be_late=is_start, budget_watts=0)
                refused |= self.caps.take_each(set(new) - refused.keys())
        if is_due:
            self._retry_at = self._clock() + _RETRY_TAKE_SECONDS
        self.set_levels(levels, budget_watts)
        self.refused = {name: error for name, error in refused.items() if name not in self.caps.managed}
        self._owners = {name: names for name, names in apps.items() if name not in self.refused}
        self._has_started = True
        for name in self.caps.managed.keys() - self._meters.keys():
            self._meters[name] = Meter(self._devices.sysfs, self._devices.open(name))
            self._totals[name] = DeviceTotals()
        self._faults.look_around()
        return {name: explain(error) for name, error in self.refused.items()}

    def set_levels(self, levels: Levels, budget_watts: float | None = None) -> bool:
        """As `CapController.set_levels`."""
        before = self.levels
        with self._moving_caps():
            is_in_force = self.caps.set_levels(levels, budget_watts)
        for meter in self._meters.values() if self.levels != before else ():
            meter.forget_caps()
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

    def measure(self) -> float:
        """End a round, and return the time that every device's totals now run up to."""
        readings = {}
        self._leave_a_stale_sandbox()
        self._forget_on_request()
        for name, meter in self._meters.items():
            entry = self.caps.managed[name]
            cap_joules, now = entry.cap_joules(), self._clock()
            in_force = entry.verified is not None and self.caps.writes_caps and not self._dry_run
            meter.measure(now, entry.ceiling_watts if in_force else None)
            if meter.over_cap and in_force:
                self.caps.reassert(name)
            readings[name] = DeviceReading(now, cap_joules, meter.watts)
        self._faults.look_around()
        ended_seconds = self._clock()
        for name, reading in readings.items():
            self._totals[name].add(reading, ended_seconds)
        return ended_seconds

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
            yield from self._faults.of_device(
                self.caps.managed[name], meter, self._owner(name), self._clock()
            )
        yield from self._faults.of_refused(self.refused)
        yield from self._faults.of_host

    @contextmanager
    def _moving_caps(self) -> Iterator[None]:
        """Tell the meters which caps moved."""
        before = {name: (entry.verified, entry.ceiling_watts) for name, entry in self.caps.managed.items()}
        yield
        settled_at = self._clock() + self.caps.unsettled_seconds
        for name, meter in self._meters.items():
            entry, (verified, ceiling_watts) = self.caps.managed[name], before[name]
            if entry.verified != verified:
                meter.skip(self._clock())
                if entry.ceiling_watts < ceiling_watts:
                    meter.allow_settling(ceiling_watts, settled_at)

    def _forget_on_request(self) -> bool:
        file, unowned = self.caps.originals_file, {*self.caps.managed, *self.refused} - self._owners.keys()
        requests = {name: path for name in unowned if file and (path := file.forget_request(name)).exists()}
        for name, request in requests.items():
            with suppress(BoostdError):  # on a full disk it is forgotten until the next start
                self.caps.forget(name)
            self._meters.pop(name, None)
            self._totals.pop(name, None)
            request.unlink(missing_ok=True)
            log.info("%s is forgotten, and outside the budget from now on.", name)
        return bool(requests)

    def _leave_a_stale_sandbox(self) -> None:
        failures = {name: entry.failure for name, entry in self.caps.managed.items()} | self.refused
        for name, failure in failures.items():
            if cause := self._faults.stale_sandbox(failure):
                raise BoostdError(f"{name}: {cause}")

    def _owner(self, name: str) -> str | None:
        return next(iter(self._owners.get(name, ())), None)

    def _report(self, host: str, name: str) -> ZoneReport:
        entry, meter, totals = self.caps.managed[name], self._meters[name], self._totals[name]
        return ZoneReport(
            name=name,
            host=host,
            app=self._owner(name),
            cap_watts=self._cap_watts(entry),
            power_watts=meter.watts,
            energy_joules=meter.joules,
            boosted=entry.boosted and self.caps.writes_caps,
            over_cap=meter.over_cap is not None,
            stuck_boosts=self.caps.boosts_of(entry) if self._stuck_watts(entry) else 0,
            repairs=entry.repairs,
            stuck_watts=self._stuck_watts(entry),
            boost_watts=entry.boost_watts,
            base_watts=entry.base_watts,
            kind=entry.device.kind,
            apps=self._owners.get(name, ()),
            can_raise=entry.can_boost,
            cap_joules=totals.cap_joules,
            drawn_joules=totals.drawn_joules if totals.is_drawn_known else None,
        )

    def _stuck_watts(self, entry: Managed) -> float:
        is_stuck = entry.verified is None and self.caps.writes_caps
        return max(0, entry.ceiling_watts - entry.base_watts) if is_stuck else 0

    def _cap_watts(self, entry: Managed) -> float:
        if self._dry_run:
            with suppress(OSError):
                return self._devices.open(entry.device.name).read().watts
        return entry.ceiling_watts

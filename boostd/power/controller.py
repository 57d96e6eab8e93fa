"""Moves caps so that the budget holds after every single write: lower, read back, wait, then raise."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

from boostd.errors import BoostdError, Fault
from boostd.power.budget import TOLERANCE_WATTS
from boostd.power.budget import Levels as Levels
from boostd.power.devices import Devices
from boostd.power.errors import explain
from boostd.power.managed.device import Managed as Managed
from boostd.power.managed.devices import ManagedDevices
from boostd.power.managed.wishes import Caps, ceiling_at, held_part, in_range, options
from boostd.power.original_limits import OriginalLimitsFile
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import Sysfs
from boostd.power.waits import own_wait_seconds, pause, usual_wait_seconds
from boostd.power.zones import package_order

_RETRY_RAISE_AFTER_MOVES = 10


class CapController:
    """The only code that writes caps. The caller holds `sole_writer` and uses it from one thread."""

    writes_caps = True

    def __init__(
        self,
        sysfs: Sysfs,
        levels: Levels,
        custody: OriginalLimitsFile | None,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], object] = pause,
        *,
        devices: Devices | None = None,
    ) -> None:
        self.devices = devices or Devices(sysfs)
        self.originals_file = custody
        self.longest_wait_seconds = math.inf
        """Where long time windows call for a longer wait than this, raises are left to a later call."""
        self.watch_seconds = math.inf
        """How often a wait calls `watch`."""
        self._clock = clock
        self._sleep = sleep
        self._is_simulated = is_simulated(sysfs.root)
        self._managed = ManagedDevices(self.devices, levels, custody, clock)

    @property
    def levels(self) -> Levels:
        """Those in force. The base is lower than was asked for while a raise to that does not fit."""
        return self._managed.levels

    @levels.setter
    def levels(self, levels: Levels) -> None:
        self._managed.set_levels(levels, may_raise=True)

    @property
    def managed(self) -> Mapping[str, Managed]:
        return self._managed.managed

    @property
    def total_watts(self) -> float:
        """What counts against the budget. A device that cannot be lowered counts as all it may draw."""
        return sum(map(self.counted_watts, self.managed.values()))

    @property
    def boosts_in_use(self) -> int:
        return sum(map(self.boosts_of, self.managed.values()))

    @property
    def settle_seconds(self) -> float:
        """The wait that follows a cut."""
        waits = [self._wait_seconds(entry) for entry in self.managed.values() if entry.verified]
        return max(waits, default=usual_wait_seconds(self.levels, 0, self._is_simulated))

    @property
    def unsettled_seconds(self) -> float:
        """How much longer a device may still draw more than its lowered cap."""
        ends = (one.lowered_at + self._wait_seconds(one) for one in self.managed.values())
        return max(0.0, max(ends, default=-math.inf) - self._clock())

    def counted_watts(self, entry: Managed) -> float:
        # One that is held below base will go back to base, so that room is kept for it.
        return entry.ceiling_watts if entry.cap_watts >= entry.base_watts else entry.base_watts

    def boosts_of(self, entry: Managed) -> int:
        above_base = entry.ceiling_watts - self.levels.base_watts
        return max(0, math.ceil(above_base / (self.levels.boost_watts - self.levels.base_watts) - 1e-9))

    def within_budget(self, budget_watts: float) -> bool:
        return self._fits({}, budget_watts)

    def take(
        self,
        owners: Mapping[str, str | None],
        *,
        lower: bool = True,
        may_be_late: bool = False,
        budget_watts: float | None = None,
    ) -> None:
        """Manage these devices, and any that an earlier run never gave back, and lower them to base.

        `owners` names each device's application, for error messages. If a device seen for the first time
        cannot be lowered, all such devices are put back as they were. With `may_be_late`, one that is not
        there yet counts as uncapped until it appears. An earlier run's lower base stays unless `set_levels`
        finds room in `budget_watts`. Leave out the lowering only to give everything back.
        """
        managed = self._managed
        late = {name for name in owners if may_be_late and not self.devices.open(name).is_present()}
        earlier = [managed.add(name) for name in sorted(managed.untaken, key=package_order)]
        self._lower_to_base(earlier if lower else [])
        if failed := managed.add_fresh(owners.keys() - late, lower=lower, all_or_none=True):
            raise BoostdError("\n".join(f"{name}: {explain(e, owners[name])}" for name, e in failed.items()))
        awaited = [managed.add(name) for name in sorted(late - self.managed.keys(), key=package_order)]
        if lower:
            self._lower_to_base(awaited)
            self.set_levels(managed.wanted_levels, budget_watts)

    def take_each(self, names: Collection[str]) -> dict[str, OSError]:
        """After `take`, manage each of these that can be lowered. Returns why each of the others cannot."""
        return self._managed.add_fresh(names, lower=True, all_or_none=False)

    def set_caps(
        self, groups: Sequence[tuple[Collection[str], float]], budget_watts: float, *, wait: bool = True
    ) -> bool:
        """Give each group of devices its cap, all or none, in order of preference, and the rest base.

        `budget_watts` covers every managed device, bases included. A group whose cap does not fit keeps
        what it has if that fits, or else goes to base. No device goes above its original limit. Returns
        whether the caps are within the budget, which only devices that cannot be lowered can prevent. If
        they were over it, the call also waits for the cuts to settle, unless `wait` is off.
        """
        wishes = [{self.managed[name]: cap_watts for name in names} for names, cap_watts in groups]
        for entry in self.managed.values():
            entry.moves_until_retry = max(0, entry.moves_until_retry - 1)
            entry.audit()
        was_over = not self.within_budget(budget_watts)
        self._make_cuts(wishes, budget_watts)
        self._raise_to_base(budget_watts)
        for wish in wishes:
            self._raise(in_range(wish), budget_watts)
        if was_over and wait and self._may_wait():
            self.wait_until_settled()
        return self.within_budget(budget_watts)

    def apply(self, groups: Sequence[Collection[str]], boosts: int) -> None:
        """`set_caps` with two levels. A group that is boosted already comes before those that are not."""
        ordered = sorted(groups, key=lambda names: not all(self.managed[name].boosted for name in names))
        budget_watts = self.levels.budget_watts(len(self.managed), boosts)
        self.set_caps([(names, self.levels.boost_watts) for names in ordered], budget_watts, wait=False)

    def watch(self) -> None:
        """Cap each device that has come back, or has been switched off. It is cheap, and raises nothing."""
        for entry in self.managed.values():
            if entry.verified and entry.device.is_switched_off():
                entry.audit()
                self._lower_to_base([] if entry.verified else [entry])
            elif entry.is_missing and entry.device.is_present():
                self._lower_to_base([entry])

    lower_missing = watch  # its released name

    def wait_until_settled(self) -> None:
        remaining_seconds = self.unsettled_seconds
        while remaining_seconds > 0:
            self._sleep(min(remaining_seconds, self.watch_seconds))
            remaining_seconds -= self.watch_seconds
            self.watch()

    def set_levels(self, levels: Levels, budget_watts: float | None = None) -> bool:
        """A change takes every cap to base. Returns whether the new base is in force.

        A higher base is a raise, so the old one stays unless the new fits in `budget_watts`. By default that
        is the new bases alone, which leaves no room beside a device that cannot be lowered.
        """
        has_untaken, entries = bool(self._managed.untaken), self.managed.values()
        bases = {entry: entry.base_under(levels) for entry in entries}
        if budget_watts is None:
            budget_watts = sum(bases.values())
        may_raise = not (has_untaken and levels.base_watts > self.levels.base_watts)
        if any(watts > entry.base_watts for entry, watts in bases.items()):
            self._lower_to_base(entry for entry in entries if entry.verified is None)
            if self._fits(bases, budget_watts):
                self.set_caps([], budget_watts, wait=False)  # only a cut shows which devices are stuck
            may_raise = not has_untaken and self._fits(bases, budget_watts)
        before = [(entry.base_watts, entry.boost_watts) for entry in entries]
        self._managed.set_levels(levels, may_raise=may_raise)
        self._managed.save_if_behind()
        if before != [(entry.base_watts, entry.boost_watts) for entry in entries]:
            self.set_caps([], budget_watts)
        self._raise_to_base(budget_watts)
        return may_raise

    def look_at(self, name: str) -> Managed:
        """A device as it is managed, or as it would be if it were taken."""
        return self._managed.look_at(name)

    def proper_name(self, name: str) -> str:
        """The one name under which a device that has several is managed."""
        return self._managed.proper_name(name)

    def reassert(self, name: str) -> None:
        """Set a package's clamp again. Another writer can clear it with no trace in sysfs."""
        with suppress(OSError):  # the next audit reports a zone that cannot be written
            self.managed[name].device.enable()

    def give_back(self, names: Iterable[str] | None = None) -> list[Fault]:
        """Restore original settings, which ends the budget promise for those devices."""
        return self._managed.give_back(self.managed if names is None else names)

    def forget(self, name: str) -> OSError | None:
        """Stop managing a device even if its settings cannot be restored. Returns why they could not."""
        return self._managed.forget(name)

    def forget_advice(self, name: str) -> str:
        return self._managed.forget_advice(name)

    def is_forgotten(self, name: str) -> bool:
        return name in self._managed.forgotten

    def _wait_seconds(self, entry: Managed) -> float:
        return own_wait_seconds(entry, self._is_simulated)

    def _may_wait(self) -> bool:
        """A wait that the config asks for is always made."""
        asked_seconds = [entry.levels.settle_seconds or 0 for entry in self.managed.values()]
        return self.unsettled_seconds <= max([self.longest_wait_seconds, *asked_seconds]) + 1e-9

    def _fits(self, caps: Caps, budget_watts: float) -> bool:
        """The one check that every raise passes: whether the budget holds with these caps in force."""
        counted = {entry: self.counted_watts(entry) for entry in self.managed.values()}
        for entry, watts in caps.items():
            counted[entry] = ceiling_at(entry, watts) if entry.verified else max(counted[entry], watts)
        return sum(counted.values()) <= budget_watts + TOLERANCE_WATTS

    def _make_cuts(self, wishes: Sequence[Caps], budget_watts: float) -> None:
        """A cut that fails leaves less for the others, so the plan is made again until none fails."""
        failed = [entry for entry in self.managed.values() if entry.verified is None]
        while True:
            self._lower_to_base(failed)
            planned = {entry: entry.base_watts for entry in self.managed.values()}
            for wish in wishes:
                planned |= next(
                    (o for o in options(in_range(wish)) if self._fits({**planned, **o}, budget_watts)), {}
                )
            due = [(entry, cap) for entry, cap in planned.items() if entry.verified and cap < entry.cap_watts]
            if not (failed := [entry for entry, cap in due if not entry.write(cap)]):
                return

    def _raise_to_base(self, budget_watts: float) -> None:
        for entry in self.managed.values():
            if entry.cap_watts < entry.base_watts:
                self._raise({entry: entry.base_watts}, budget_watts)
        self._managed.save_if_behind()

    def _raise(self, wish: Caps, budget_watts: float) -> None:
        """The only way up. A group that cannot rise as a whole comes down to one cap, or to base."""
        below = {entry: watts for entry, watts in wish.items() if entry.cap_watts < watts}
        if not below or not all(entry.can_boost for entry in wish):
            return
        held = held_part(wish)
        if self._fits(below, budget_watts) and self._may_wait():
            before = [(entry.ceiling_watts, entry.lowered_at) for entry in self.managed.values()]
            self.wait_until_settled()
            if before == [(entry.ceiling_watts, entry.lowered_at) for entry in self.managed.values()]:
                before_watts = {entry: entry.cap_watts for entry in below}
                if (refused := next((e for e, watts in below.items() if not e.write(watts)), None)) is None:
                    return
                refused.moves_until_retry = _RETRY_RAISE_AFTER_MOVES
                refused.write(min(held[refused], before_watts[refused]))
        for entry, watts in held_part(held).items():
            if entry.verified and entry.cap_watts > watts:
                entry.write(watts)
        if not all(entry.verified for entry in wish):
            self._lower_to_base(entry for entry in wish if entry.boosted)

    def _lower_to_base(self, entries: Iterable[Managed]) -> None:
        for entry in list(entries):
            try:
                if not entry.is_seen:
                    self._managed.first_look(entry)
            except OSError as error:
                entry.fail(error)
            else:
                entry.lower_to_base()

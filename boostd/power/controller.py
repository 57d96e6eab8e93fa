"""Moves caps so that the budget holds after every single write: lower, read back, wait, then raise."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from boostd.errors import BoostdError, Fault
from boostd.power.budget import TOLERANCE_WATTS
from boostd.power.budget import Levels as Levels
from boostd.power.managed.package import Managed as Managed
from boostd.power.managed.packages import ManagedPackages
from boostd.power.original_limits import OriginalLimitsFile
from boostd.power.package import explain
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import Sysfs
from boostd.power.zones import package_order, survey

_RETRY_RAISE_AFTER_MOVES = 10
# Intel gives 3 to 5 windows to settle, and measured servers took 0.25 to 1 s.
_SETTLE_WINDOWS = 3
_LEAST_SETTLE_SECONDS = 0.5
_SIMULATED_SETTLE_SECONDS = 0.04

_Caps = Mapping[Managed, float]


def _pause(seconds: float) -> None:
    threading.Event().wait(seconds)  # time.sleep fails under libfaketime, the usual way to try a clock jump


class CapController:
    """The only code that writes caps. The caller holds `sole_writer` and uses it from one thread."""

    def __init__(
        self,
        sysfs: Sysfs,
        levels: Levels,
        custody: OriginalLimitsFile | None,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], object] = _pause,
    ) -> None:
        self.originals_file = custody
        self.longest_wait_seconds = math.inf
        """Where long time windows call for a longer wait than this, raises are left to a later call."""
        self.watch_seconds = math.inf
        """How often a wait calls `watch`."""
        self._wanted_levels = levels
        self._sysfs = sysfs
        self._clock = clock
        self._sleep = sleep
        self._is_simulated = is_simulated(sysfs.root)
        self._packages = ManagedPackages(sysfs, levels, custody, clock)

    @property
    def levels(self) -> Levels:
        """Those in force. The base is lower than was asked for while a raise to that does not fit."""
        return self._packages.levels

    @levels.setter
    def levels(self, levels: Levels) -> None:
        self._packages.levels = self._wanted_levels = levels

    @property
    def managed(self) -> Mapping[str, Managed]:
        return self._packages.managed

    @property
    def total_watts(self) -> float:
        """What counts against the budget. A package that cannot be lowered counts as all it may draw."""
        return sum(map(self.counted_watts, self.managed.values()))

    @property
    def bases_fit(self) -> bool:
        """Whether the bases were within the last budget given, in this run or the one before."""
        return self._packages.bases_fit

    @property
    def boosts_in_use(self) -> int:
        return sum(map(self.boosts_of, self.managed.values()))

    @property
    def settle_seconds(self) -> float:
        """The wait that follows a cut."""
        windows = (entry.window_seconds for entry in self.managed.values() if entry.verified)
        return self._wait_seconds(max(windows, default=0))

    @property
    def unsettled_seconds(self) -> float:
        """How much longer a package may still draw more than its lowered cap."""
        ends = (one.lowered_at + self._wait_seconds(one.window_seconds) for one in self.managed.values())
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
        """Manage these packages, and any that an earlier run never gave back, and lower them to base.

        `owners` names each package's application, for error messages. If a package seen for the first time
        cannot be lowered, all such packages are put back as they were. With `may_be_late`, one that has no
        zone yet counts as uncapped until it appears. An earlier run's lower base stays unless `set_levels`
        finds room in `budget_watts`. Leave out the lowering only to give everything back.
        """
        packages = self._packages
        late = owners.keys() - survey(self._sysfs).packages.keys() if may_be_late else set()
        earlier = [packages.add(name) for name in sorted(packages.untaken, key=package_order)]
        self._lower_to_base(earlier if lower else [])
        if failed := packages.add_fresh(owners.keys() - late, lower=lower, all_or_none=True):
            raise BoostdError("\n".join(f"{name}: {explain(e, owners[name])}" for name, e in failed.items()))
        awaited = [packages.add(name) for name in sorted(late - self.managed.keys(), key=package_order)]
        if lower:
            self._lower_to_base(awaited)
            self.set_levels(self._wanted_levels, budget_watts)

    def take_each(self, names: Collection[str]) -> dict[str, OSError]:
        """After `take`, manage each of these that can be lowered. Returns why each of the others cannot."""
        return self._packages.add_fresh(names, lower=True, all_or_none=False)

    def set_caps(
        self, groups: Sequence[tuple[Collection[str], float]], budget_watts: float, *, wait: bool = True
    ) -> bool:
        """Give each group of packages its cap, all or none, in order of preference, and the rest base.

        `budget_watts` covers every managed package, bases included. A group whose cap does not fit keeps
        what it has if that fits, or else goes to base. No package goes above its original limit. Returns
        whether the caps are within the budget, which only packages that cannot be lowered can prevent. If
        they were over it, the call also waits for the cuts to settle, unless `wait` is off.
        """
        wishes = [
            {self.managed[n]: self.managed[n].in_range(watts) for n in names} for names, watts in groups
        ]
        for entry in self.managed.values():
            entry.moves_until_retry = max(0, entry.moves_until_retry - 1)
            entry.audit()
        was_over = not self.within_budget(budget_watts)
        self._make_cuts(wishes, budget_watts)
        self._raise_to_base(budget_watts)
        for wish in wishes:
            self._raise(wish, budget_watts)
        if was_over and wait and self._may_wait():
            self.wait_until_settled()
        return self.within_budget(budget_watts)

    def apply(self, groups: Sequence[Collection[str]], boosts: int) -> None:
        """`set_caps` with two levels. A group that is boosted already comes before those that are not."""
        ordered = sorted(groups, key=lambda names: not all(self.managed[name].boosted for name in names))
        budget_watts = self.levels.budget_watts(len(self.managed), boosts)
        self.set_caps([(names, self.levels.boost_watts) for names in ordered], budget_watts, wait=False)

    def watch(self) -> None:
        """Cap each package whose zone has come, or has been switched off. It is cheap, and raises nothing."""
        off = [entry for entry in self.managed.values() if entry.verified and not entry.package.is_enabled()]
        for entry in off:
            entry.audit()
        missing = [entry for entry in self.managed.values() if entry.is_missing]
        present = survey(self._sysfs).packages if missing else {}
        self._lower_to_base(entry for entry in off if entry.verified is None)
        self._lower_to_base(entry for entry in missing if entry.package.name in present)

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
        is the new bases alone, which leaves no room beside a package that cannot be lowered.
        """
        self._wanted_levels, has_untaken = levels, bool(self._packages.untaken)
        if budget_watts is None:
            budget_watts = levels.budget_watts(len(self.managed), 0)
        if levels.base_watts > self.levels.base_watts:
            bases = {entry: min(levels.base_watts, entry.highest_watts) for entry in self.managed.values()}
            self._lower_to_base(entry for entry in bases if entry.verified is None)
            if self._fits(bases, budget_watts):
                self.set_caps([], budget_watts, wait=False)  # only a cut shows which packages are stuck
            if has_untaken or not self._fits(bases, budget_watts):
                levels = replace(levels, base_watts=self.levels.base_watts)
        if levels != self.levels:
            self._packages.set_levels(levels)
            self.set_caps([], budget_watts)
        self._raise_to_base(budget_watts)
        return levels == self._wanted_levels

    def reassert(self, name: str) -> None:
        """Set a package's clamp again. Another writer can clear it with no trace in sysfs."""
        with suppress(OSError):  # the next audit reports a zone that cannot be written
            self.managed[name].package.enable()

    def give_back(self, names: Iterable[str] | None = None) -> list[Fault]:
        """Restore original settings, which ends the budget promise for those packages."""
        return self._packages.give_back(self.managed if names is None else names)

    def forget(self, name: str) -> OSError | None:
        """Stop managing a package even if its settings cannot be restored. Returns why they could not."""
        return self._packages.forget(name)

    def forget_advice(self, name: str) -> str:
        return self._packages.forget_advice(name)

    def is_forgotten(self, name: str) -> bool:
        return name in self._packages.forgotten

    def _wait_seconds(self, window_seconds: float) -> float:
        if self.levels.settle_seconds is not None:
            return self.levels.settle_seconds
        if self._is_simulated:
            return _SIMULATED_SETTLE_SECONDS
        return max(_LEAST_SETTLE_SECONDS, _SETTLE_WINDOWS * window_seconds)

    def _may_wait(self) -> bool:
        return self.levels.settle_seconds is not None or self.unsettled_seconds <= self.longest_wait_seconds

    def _fits(self, caps: _Caps, budget_watts: float) -> bool:
        """The one check that every raise passes: whether the budget holds with these caps in force."""
        counted = {entry: self.counted_watts(entry) for entry in self.managed.values()}
        for entry, watts in caps.items():
            counted[entry] = _ceiling_at(entry, watts) if entry.verified else max(counted[entry], watts)
        return sum(counted.values()) <= budget_watts + TOLERANCE_WATTS

    def _make_cuts(self, wishes: Sequence[_Caps], budget_watts: float) -> None:
        """A cut that fails leaves less for the others, so the plan is made again until none fails."""
        failed = [entry for entry in self.managed.values() if entry.verified is None]
        while True:
            self._lower_to_base(failed)
            planned = {entry: entry.base_watts for entry in self.managed.values()}
            for wish in wishes:
                planned |= next((o for o in _options(wish) if self._fits({**planned, **o}, budget_watts)), {})
            due = [(entry, cap) for entry, cap in planned.items() if entry.verified and cap < entry.cap_watts]
            if not (failed := [entry for entry, cap in due if not entry.write(cap)]):
                return

    def _raise_to_base(self, budget_watts: float) -> None:
        for entry in self.managed.values():
            if entry.cap_watts < entry.base_watts:
                self._raise({entry: entry.base_watts}, budget_watts)
        if budget_watts:  # zero only says to raise nothing
            self._packages.bases_fit = sum(e.base_watts for e in self.managed.values()) <= budget_watts
        self._packages.save_if_behind()

    def _raise(self, wish: _Caps, budget_watts: float) -> None:
        """The only way up. A group that cannot rise as a whole comes down to one cap, or to base."""
        below = {entry: watts for entry, watts in wish.items() if entry.cap_watts < watts}
        if not below or not all(entry.can_boost for entry in wish):
            return
        held = _held(wish)
        if self._fits(below, budget_watts) and self._may_wait():
            before = [(entry.ceiling_watts, entry.lowered_at) for entry in self.managed.values()]
            self.wait_until_settled()
            if before == [(entry.ceiling_watts, entry.lowered_at) for entry in self.managed.values()]:
                before_watts = {entry: entry.cap_watts for entry in below}
                if (refused := next((e for e, watts in below.items() if not e.write(watts)), None)) is None:
                    return
                refused.moves_until_retry = _RETRY_RAISE_AFTER_MOVES
                refused.write(min(held[refused], before_watts[refused]))
        for entry, watts in _held(held).items():
            if entry.verified and entry.cap_watts > watts:
                entry.write(watts)
        if not all(entry.verified for entry in wish):
            self._lower_to_base(entry for entry in wish if entry.boosted)

    def _lower_to_base(self, entries: Iterable[Managed]) -> None:
        for entry in list(entries):
            try:
                if not entry.is_seen:
                    self._packages.first_look(entry)
            except OSError as error:
                entry.fail(error)
            else:
                entry.lower_to_base()


def _options(wish: _Caps) -> Iterator[_Caps]:
    """The wanted caps, and then those that the whole group holds already."""
    if all(entry.verified for entry in wish):
        if all(entry.can_boost for entry in wish):
            yield wish
        yield _held(wish)


def _held(wish: _Caps) -> _Caps:
    """As much of a wish as takes no raise above base, with no package ahead of one that is short of it."""
    least_watts = min((e.cap_watts for e, watts in wish.items() if e.cap_watts < watts), default=math.inf)
    return {entry: entry.in_range(min(watts, least_watts)) for entry, watts in wish.items()}


def _ceiling_at(entry: Managed, cap_watts: float) -> float:
    """A cap that stays counts as its register rounded it."""
    return entry.ceiling_watts if cap_watts == entry.cap_watts else cap_watts

"""One managed device: its cap, what it counts as against the budget, and what has gone wrong with it."""

import errno
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from boostd.power.automatic import Probed, own_range
from boostd.power.budget import CapRange, Levels
from boostd.power.device import Device, DeviceLimits, Original, Ratings
from boostd.power.sysfs import whole

_USUAL_WINDOW_SECONDS = 1.0  # the long-term window of most Xeons


class CapState(NamedTuple):
    """What the daemon may know of a `Managed` device."""

    cap_watts: float
    ceiling_watts: float
    base_watts: float
    boost_watts: float
    uncapped_watts: float
    is_verified: bool
    can_raise: bool
    wanted_base_watts: float


@dataclass(eq=False)
class Managed:
    """Only the controller changes it."""

    device: Device
    original: Original
    probed: Probed = field(default_factory=Probed)
    ratings: Ratings = field(default_factory=Ratings)
    recorded: CapRange | None = None
    """Its range in an earlier run, which serves until it has been seen."""
    levels: Levels = field(default_factory=Levels)
    """Those of its kind."""
    base_watts: float = 0
    """In force. It is below the wanted one while a raise to that has no room."""
    wanted_base_watts: float = 0
    boost_watts: float = 0
    ceiling_watts: float = 0
    """The most that its limits can allow. This, not what was asked for, counts against the budget."""
    highest_watts: float = math.inf
    """No cap is above this: its original limit, or its rating where that limit was off."""
    verified: DeviceLimits | None = None
    """The read-back of the last write, or None if that write failed or someone has overwritten it."""
    window_seconds: float = _USUAL_WINDOW_SECONDS
    failure: OSError | None = None
    moves_until_retry: int = 0
    failures: int = 0
    repairs: int = 0
    last_repair: str = ""
    repaired_at: float = -math.inf
    verified_at: float = -math.inf
    written_watts: float = 0
    lowered_at: float = -math.inf
    """When its ceiling last fell. It may draw its old power for a while after that."""
    is_seen: bool = False
    """This process has found it and settled what its original limits are."""
    clock: Callable[[], float] = field(default=time.monotonic, repr=False)
    _cap_joules: float = 0
    _summed_at: float | None = None

    @property
    def package(self) -> Device:
        """The released name of `device`."""
        return self.device

    @property
    def cap_watts(self) -> float:
        """The cap in force, before the register rounds it down. With none verified, the ceiling."""
        return self.written_watts if self.verified else self.ceiling_watts

    @property
    def uncapped_watts(self) -> float:
        """What it counts as while nothing shows that a cap is in force."""
        rated_watts = self.highest_watts if math.isfinite(self.highest_watts) else 0
        limits_uw = [self.original.reset_uw, *self.original.limits_uw.values()]
        return max(self.boost_watts, rated_watts, whole(max(limits_uw)))

    @property
    def boosted(self) -> bool:
        """A verified cap above base is in force."""
        return self.verified is not None and self.written_watts > self.base_watts

    @property
    def can_boost(self) -> bool:
        return self.verified is not None and self.moves_until_retry == 0

    @property
    def is_missing(self) -> bool:
        return self.verified is None and self.failure is not None and self.failure.errno == errno.ENODEV

    @property
    def has_long_window(self) -> bool:
        """A time window is longer than asked for, and would not shorten."""
        return self.verified is not None and 0 < self.levels.window_seconds < self.window_seconds

    def state(self) -> CapState:
        watts = self.cap_watts, self.ceiling_watts, self.base_watts, self.boost_watts, self.uncapped_watts
        return CapState(*watts, self.verified is not None, self.can_boost, self.wanted_base_watts)

    def range_under(self, levels: Levels) -> CapRange:
        found = own_range(self.device, levels, self.ratings, self.highest_watts, self.probed)
        if self.is_seen or not self.recorded or self.device.name in levels.ranges:
            return found
        own = self.device.levels_of(levels)
        return CapRange(
            self.recorded.base_watts if own.is_base_auto else found.base_watts,
            self.recorded.boost_watts if own.is_boost_auto else found.boost_watts,
        )

    def base_under(self, levels: Levels, most_watts: float = math.inf) -> float:
        most_watts = min(most_watts, levels.most_base_watts.get(self.device.name, math.inf))
        return min(self.range_under(levels).base_watts, max(most_watts, self.ratings.least_watts))

    def set_levels(self, levels: Levels, most_base_watts: float) -> None:
        self.levels, self.base_watts = self.device.levels_of(levels), self.base_under(levels, most_base_watts)
        self.wanted_base_watts, self.boost_watts = self.range_under(levels)

    def cap_joules(self) -> float:
        """Its ceiling times the time, since the first call."""
        now = self.clock()
        self._cap_joules += self.ceiling_watts * (now - (now if self._summed_at is None else self._summed_at))
        self._summed_at = now
        return self._cap_joules

    def observe(self) -> None:
        """In place of all writes: take the limit that it has as its cap."""
        self.verified = found = self.device.read()
        limit_watts = Original(found.limits_uw, {}, found.enabled).highest_watts(self.ratings.rated_watts)
        self.written_watts = limit_watts if math.isfinite(limit_watts) else self.uncapped_watts
        self._count_as(self.written_watts)
        self.lowered_at = -math.inf

    def in_range(self, cap_watts: float) -> float:
        return min(max(cap_watts, self.base_watts), self.boost_watts)

    def audit(self) -> None:
        """Read its settings again. Nothing gives notice of another writer's change."""
        if self.verified is None:
            return
        try:
            found = self.device.read()
        except OSError:
            self.verified = None
            return
        if found != self.verified:
            if found.enabled or not self.device.is_made_again():
                self._note_repair(f"it from {self.verified.watts:g} W to {found}")
            self.verified = None
            self._count_limits(found)
            return
        before_seconds = self.window_seconds
        if (found_seconds := self.fit_windows()) > before_seconds and self.levels.window_seconds:
            self._note_repair(f"its time window from {before_seconds:.3g} s to {found_seconds:.3g} s")

    def fit_windows(self) -> float:
        """Shorten long time windows, and return the longest that was found."""
        found_seconds = self.window_seconds = self._longest_window_seconds()
        if 0 < self.levels.window_seconds < found_seconds:
            with suppress(OSError):  # a window that will not shorten makes the wait longer instead
                self.device.shorten_windows(self.levels.window_seconds)
            self.window_seconds = self._longest_window_seconds()
            if self.window_seconds < found_seconds:
                self.lowered_at = self.clock()  # the long window may have let it run above its cap
        return found_seconds

    def lower_to_base(self) -> None:
        """A limit that is in force below base stays, since lifting it is a raise."""
        least_watts = self.cap_watts
        if self.verified is None:
            self.fit_windows()
            with suppress(OSError):
                least_watts = self.device.read().least_watts
        self.write(min(self.base_watts, least_watts or math.inf))

    def write(self, cap_watts: float) -> bool:
        """Whether the cap was read back. If not, the device counts as the most that it may now draw."""
        was_verified, before_watts = self.verified is not None, self.ceiling_watts
        self.verified, self.written_watts = None, cap_watts
        try:
            self.verified = self.device.set_cap(cap_watts, enable=not was_verified)
        except OSError as error:
            self._count_as(max(before_watts, cap_watts))
            self.fail(error)
            return False
        self._count_as(self.verified.watts)
        self.verified_at = self.clock()
        if self.moves_until_retry == 0:
            self.failure = None
        return True

    def fail(self, error: OSError) -> None:
        self.verified, self.failure = None, error
        self.failures += 1
        try:
            self._count_limits(self.device.read())
        except OSError as reading:
            if reading.errno == errno.ENODEV:  # a device that goes comes back with no cap
                self._count_as(max(self.ceiling_watts, self.uncapped_watts))

    def _count_limits(self, found: DeviceLimits) -> None:
        self._count_as(max(found.watts, 0 if found.enabled else self.uncapped_watts))

    def _count_as(self, watts: float) -> None:
        if self._summed_at is not None:
            self.cap_joules()
        if watts < self.ceiling_watts:
            self.lowered_at = self.clock()
        self.ceiling_watts = watts

    def _longest_window_seconds(self) -> float:
        try:
            return whole(max(self.device.windows_us().values(), default=0)) or self.window_seconds
        except OSError:
            return self.window_seconds

    def _note_repair(self, change: str) -> None:
        self.repairs, self.repaired_at = self.repairs + 1, self.clock()
        self.last_repair = f"another writer changed {change}"

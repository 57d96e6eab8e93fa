"""One managed package: its cap, what it counts as against the budget, and what has gone wrong with it."""

import errno
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from boostd.power.budget import Levels
from boostd.power.package import Limits, Original, Package
from boostd.power.sysfs import whole

_USUAL_WINDOW_SECONDS = 1.0  # the long-term window of most Xeons


@dataclass(eq=False)
class Managed:
    """Only the controller changes it."""

    package: Package
    original: Original
    levels: Levels
    ceiling_watts: float = 0
    """The most that its limits can allow. This, not what was asked for, counts against the budget."""
    highest_watts: float = math.inf
    """No cap is above this: its original limit, or its rating where that limit was off."""
    verified: Limits | None = None
    """The read-back of the last write, or None if that write failed or someone has overwritten it."""
    window_seconds: float = _USUAL_WINDOW_SECONDS
    failure: OSError | None = None
    moves_until_retry: int = 0
    failures: int = 0
    repairs: int = 0
    last_repair: str = ""
    written_watts: float = 0
    lowered_at: float = -math.inf
    """When its ceiling last fell. It may draw its old power for a while after that."""
    is_seen: bool = False
    """This process has found its zone and settled what its original limits are."""
    clock: Callable[[], float] = field(default=time.monotonic, repr=False)

    @property
    def base_watts(self) -> float:
        return min(self.levels.base_watts, self.highest_watts)

    @property
    def boost_watts(self) -> float:
        return min(self.levels.boost_watts, self.highest_watts)

    @property
    def cap_watts(self) -> float:
        """The cap in force, before the register rounds it down. With none verified, the ceiling."""
        return self.written_watts if self.verified else self.ceiling_watts

    @property
    def uncapped_watts(self) -> float:
        """What it counts as while nothing shows that a cap is in force."""
        rated_watts = self.highest_watts if math.isfinite(self.highest_watts) else 0
        return max(self.levels.boost_watts, rated_watts, *map(whole, self.original.limits_uw.values()))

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

    def in_range(self, cap_watts: float) -> float:
        return min(max(cap_watts, self.base_watts), self.boost_watts)

    def audit(self) -> None:
        """Read its settings again. Powercap has no owner and no notification of another writer's change."""
        if self.verified is None:
            return
        try:
            found = self.package.read()
        except OSError:
            self.verified = None
            return
        if found != self.verified:
            if found.enabled or not self.package.is_made_again():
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
                self.package.shorten_windows(self.levels.window_seconds)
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
                least_watts = self.package.read().least_watts
        self.write(min(self.base_watts, least_watts or math.inf))

    def write(self, cap_watts: float) -> bool:
        """Whether the cap was read back. If not, the package counts as the most that it may now draw."""
        was_verified, before_watts = self.verified is not None, self.ceiling_watts
        self.verified, self.written_watts = None, cap_watts
        try:
            self.verified = self.package.set_cap(cap_watts, enable=not was_verified)
        except OSError as error:
            self.ceiling_watts = max(before_watts, cap_watts)
            self.fail(error)
            return False
        self._count_as(self.verified.watts)
        if self.moves_until_retry == 0:
            self.failure = None
        return True

    def fail(self, error: OSError) -> None:
        self.verified, self.failure = None, error
        self.failures += 1
        try:
            self._count_limits(self.package.read())
        except OSError as reading:
            if reading.errno == errno.ENODEV:  # the driver switches a limit off as it removes the zone
                self._count_as(max(self.ceiling_watts, self.uncapped_watts))

    def _count_limits(self, found: Limits) -> None:
        self._count_as(max(found.watts, 0 if found.enabled else self.uncapped_watts))

    def _count_as(self, watts: float) -> None:
        if watts < self.ceiling_watts:
            self.lowered_at = self.clock()
        self.ceiling_watts = watts

    def _longest_window_seconds(self) -> float:
        try:
            return whole(max(self.package.windows_us().values(), default=0)) or self.window_seconds
        except OSError:
            return self.window_seconds

    def _note_repair(self, change: str) -> None:
        self.repairs += 1
        self.last_repair = f"another writer changed {change}"

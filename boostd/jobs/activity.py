"""From readings of a job's CPU time: how busy it is, and which packages it runs on. No I/O and no clock.

A job joins a package at once and leaves it slowly, so one that the kernel moves about has a steady set.
"""

from collections.abc import Mapping

from boostd.jobs.job import CpuUse

# Below this, where a job happens to wake says nothing about where it works.
_BUSY_CORES = 0.1
# It runs on a package where it uses this many cores, or this part of what it uses on its busiest.
_CORES_TO_JOIN = 0.25
_PART_TO_JOIN = 0.2
HALF_LIVES_TO_LEAVE = 6


class Activity:
    def __init__(self, half_life_seconds: float) -> None:
        self.half_life_seconds = half_life_seconds
        self.is_quiet: bool | None = None
        """It used next to no CPU time between the last two readings. None before the second."""
        self._total: tuple[float, float] | None = None
        self._recent_cpu_seconds = self._recent_seconds = 0.0
        self._placed: tuple[Mapping[str, float], float] | None = None
        self._recent_by_package: dict[str, float] = {}
        self._cpu_counts: Mapping[str, int] = {}
        self._spread: Mapping[str, float] = {}
        self._seconds_to_leave: dict[str, float] = {}

    @property
    def cpu_use(self) -> CpuUse:
        return CpuUse(self._total[0] if self._total else None, self._busy_cores, self._spread)

    @property
    def allowed_packages(self) -> tuple[str, ...]:
        return tuple(self._cpu_counts)

    @property
    def used_packages(self) -> tuple[str, ...]:
        used = tuple(name for name, seconds in self._seconds_to_leave.items() if seconds > 0)
        return used or self.allowed_packages

    def allow(self, cpu_counts: Mapping[str, int]) -> None:
        """How many CPUs it may use on each package. It runs on a new one until it is seen not to."""
        if cpu_counts != self._cpu_counts:
            self._cpu_counts, before = cpu_counts, self._seconds_to_leave
            self._seconds_to_leave = {name: before.get(name, self.half_life_seconds) for name in cpu_counts}
            self._update_spread()

    def note_total(self, cpu_seconds: float, now: float) -> None:
        before, self._total = self._total, (cpu_seconds, now)
        if before and (seconds := now - before[1]) > 0:
            spent, kept = max(0, cpu_seconds - before[0]), self._kept_after(seconds)
            self._recent_cpu_seconds = kept * self._recent_cpu_seconds + spent
            self._recent_seconds = kept * self._recent_seconds + seconds
            self.is_quiet = spent < _BUSY_CORES * seconds

    def note_packages(self, cpu_seconds: Mapping[str, float], now: float) -> None:
        """Its running total of CPU time on each package."""
        before, self._placed = self._placed, (cpu_seconds, now)
        if before is None:
            # Its whole past counts as a moment, so it serves only until there is something newer.
            whole = sum(cpu_seconds.values()) or 1
            self._recent_by_package = {name: 0.01 * spent / whole for name, spent in cpu_seconds.items()}
            return self._update_spread()
        seconds = now - before[1]
        spent = {name: max(0, total - before[0].get(name, 0)) for name, total in cpu_seconds.items()}
        if any(spent.values()):
            kept, recent = self._kept_after(seconds), self._recent_by_package
            self._recent_by_package = {name: kept * recent.get(name, 0) + spent[name] for name in spent}
            self._update_spread()
            self._join_and_leave(seconds)
        return None

    @property
    def _busy_cores(self) -> float | None:
        return self._recent_cpu_seconds / self._recent_seconds if self._recent_seconds else None

    def _kept_after(self, seconds: float) -> float:
        return float(0.5 ** (seconds / self.half_life_seconds))

    def _update_spread(self) -> None:
        recent = {name: self._recent_by_package.get(name, 0) for name in self._cpu_counts}
        amounts = recent if any(recent.values()) else self._cpu_counts
        whole = sum(amounts.values())
        self._spread = {name: amount / whole for name, amount in amounts.items()}

    def _join_and_leave(self, seconds: float) -> None:
        if (busy_cores := self._busy_cores or 0) < _BUSY_CORES or not self._spread:
            return
        enough = min(_CORES_TO_JOIN / busy_cores, _PART_TO_JOIN * max(self._spread.values()))
        for name, part in self._spread.items():
            if part >= enough:
                self._seconds_to_leave[name] = HALF_LIVES_TO_LEAVE * self.half_life_seconds
            else:
                self._seconds_to_leave[name] -= seconds

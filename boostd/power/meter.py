"""Watts and joules from a package's energy counter, and whether they respect its cap."""

from dataclasses import dataclass

from boostd.power.package import Package
from boostd.power.sysfs import Sysfs, whole

# A counter that was reset looks like one that wrapped, and gives a figure that no CPU can draw.
_IMPLAUSIBLE_WATTS = 1500

_TOLERANCE = 1.05
_TOLERANCE_WATTS = 1.0
_SHORTEST_SPAN_SECONDS = 0.5
_SPANS_BEFORE_OVER_CAP = 3


@dataclass(frozen=True)
class _Sample:
    at_seconds: float
    energy_uj: int
    cap_watts: float


class Meter:
    def __init__(self, sysfs: Sysfs, package: Package) -> None:
        self.watts: float | None = None
        self.joules = 0.0
        self.failure: OSError | None = None
        self._sysfs = sysfs
        self._package = package
        self._last: _Sample | None = None
        self._span_seconds = 0.0
        self._span_excess_joules = 0.0
        self._spans_over = 0

    @property
    def over_cap(self) -> bool:
        """Whether measured power has stayed above the cap, beyond a passing burst."""
        return self._spans_over >= _SPANS_BEFORE_OVER_CAP

    def sample(self, now_seconds: float, cap_watts: float) -> None:
        """`cap_watts` is the cap in force since the last sample, or from now on, whichever is higher."""
        last, self._last, self.watts = self._last, None, None
        try:
            folder = self._package.zone().folder
            self._last = _Sample(now_seconds, self._sysfs.read_int(folder / "energy_uj"), cap_watts)
        except OSError as error:
            self.failure = error
            return
        self.failure = None
        if last is None or now_seconds <= last.at_seconds:
            return
        used_uj = self._last.energy_uj - last.energy_uj
        if used_uj < 0:
            used_uj += self._sysfs.try_int(folder / "max_energy_range_uj") or 0
        seconds = now_seconds - last.at_seconds
        if 0 <= whole(used_uj) <= _IMPLAUSIBLE_WATTS * seconds:
            self.watts = whole(used_uj) / seconds
            self.joules += whole(used_uj)
            self._judge(seconds, self.watts, max(cap_watts, last.cap_watts))

    def _judge(self, seconds: float, watts: float, cap_watts: float) -> None:
        self._span_seconds += seconds
        self._span_excess_joules += (watts - cap_watts * _TOLERANCE - _TOLERANCE_WATTS) * seconds
        if self._span_seconds >= _SHORTEST_SPAN_SECONDS:
            self._spans_over = self._spans_over + 1 if self._span_excess_joules > 0 else 0
            self._span_seconds = self._span_excess_joules = 0.0

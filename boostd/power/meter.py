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


@dataclass
class _Evidence:
    """Power measured under one cap. Kept apart, so that a boost does not hide a base cap that fails."""

    seconds: float = 0
    joules: float = 0
    spans_over: int = 0
    watts: float = 0


class Meter:
    def __init__(self, sysfs: Sysfs, package: Package) -> None:
        self.watts: float | None = None
        self.joules = 0.0
        self.failure: OSError | None = None
        self._sysfs = sysfs
        self._package = package
        self._last: tuple[float, int] | None = None
        self._evidence: dict[float, _Evidence] = {}

    @property
    def over_cap(self) -> tuple[float, float] | None:
        """A cap that measured power has stayed above, beyond a passing burst, and that power."""
        for cap_watts, evidence in self._evidence.items():
            if evidence.spans_over >= _SPANS_BEFORE_OVER_CAP:
                return cap_watts, evidence.watts
        return None

    def measure(self, now_seconds: float, cap_watts: float | None) -> None:
        """Take the power since the last look. `cap_watts` held for all of that time, if it is given."""
        self.watts = None
        if (used := self.skip(now_seconds)) is None:
            return
        seconds, joules = used
        if seconds > 0 and joules <= _IMPLAUSIBLE_WATTS * seconds:
            self.watts = joules / seconds
            if cap_watts is not None:
                self._judge(cap_watts, seconds, joules)

    def skip(self, now_seconds: float) -> tuple[float, float] | None:
        """Count the seconds and joules since the last look, but take no power from them: the cap moved."""
        last, self._last = self._last, None
        try:
            zone = self._package.zone()
            energy_uj = self._sysfs.read_int(zone.file("energy_uj"))
        except OSError as error:
            self.failure = error
            return None
        self.failure, self._last = None, (now_seconds, energy_uj)
        if last is None:
            return None
        seconds, used_uj = now_seconds - last[0], energy_uj - last[1]
        if used_uj < 0:
            used_uj += self._sysfs.try_int(zone.file("max_energy_range_uj")) or 0
        if not 0 <= whole(used_uj) <= _IMPLAUSIBLE_WATTS * max(seconds, 1):
            return None
        self.joules += whole(used_uj)
        return seconds, whole(used_uj)

    def forget_caps(self) -> None:
        self._evidence.clear()

    def _judge(self, cap_watts: float, seconds: float, joules: float) -> None:
        evidence = self._evidence.setdefault(cap_watts, _Evidence())
        evidence.seconds += seconds
        evidence.joules += joules
        if evidence.seconds >= _SHORTEST_SPAN_SECONDS:
            evidence.watts = evidence.joules / evidence.seconds
            over = evidence.watts > cap_watts * _TOLERANCE + _TOLERANCE_WATTS
            evidence.spans_over = evidence.spans_over + 1 if over else 0
            evidence.seconds = evidence.joules = 0

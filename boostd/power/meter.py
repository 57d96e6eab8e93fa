"""Watts and joules from a device's energy counter, and whether they respect its cap."""

from dataclasses import dataclass

from boostd.power.device import Device
from boostd.power.sysfs import Sysfs, whole

# Even an idle package's counter moves every millisecond or so.
_STILL_SECONDS = 2

_TOLERANCE = 1.05
_TOLERANCE_WATTS = 1.0
_SHORTEST_SPAN_SECONDS = 0.5
_SPANS_BEFORE_OVER_CAP = 3
# A finding lapses if no cap that would test it is set for this long.
_FINDING_SECONDS = 600
# Short spans are pooled by cap, in bands this wide, so that a high cap does not hide a low one that fails.
_BAND_WATTS = 5


@dataclass
class _Span:
    seconds: float = 0
    joules: float = 0
    cap_joules: float = 0


@dataclass(frozen=True)
class _Excess:
    cap_watts: float
    watts: float
    spans: int
    at_seconds: float


class Meter:
    def __init__(self, sysfs: Sysfs, package: Device) -> None:
        """`package` is any device. It reads its own counter, so `sysfs` is not used."""
        self.watts: float | None = None
        """The mean between the last two calls of `measure`, however the cap moved."""
        self.joules = 0.0
        self.failure: OSError | None = None
        self.is_still = False
        """The counter can be read, but has stopped."""
        self.range_joules = 0.0
        """Where the counter wraps, or zero if it does not."""
        self._device = package
        # A counter that was reset looks like one that wrapped, and gives a figure that no device can draw.
        self._implausible_watts = package.most_plausible_watts
        self._last: tuple[float, int] | None = None
        self._since_measure, self._since_skip = _Span(), _Span()
        self._pooled: dict[int, _Span] = {}
        self._excess: _Excess | None = None
        self._settling = (0.0, 0.0)

    @property
    def counter_joules(self) -> float | None:
        """As last read."""
        return whole(self._last[1]) if self._last else None

    @property
    def over_cap(self) -> tuple[float, float] | None:
        """A cap that measured power has stayed above, beyond a passing burst, and that power."""
        if self._excess and self._excess.spans >= _SPANS_BEFORE_OVER_CAP:
            return self._excess.cap_watts, self._excess.watts
        return None

    def measure(self, now_seconds: float, cap_watts: float | None) -> None:
        """End a round. `cap_watts`, if it is given, has held since the last `measure` or `skip`."""
        unread_seconds = now_seconds - self._last[0] if self._last else 0
        used = self.skip(now_seconds)
        whole_round, self._since_measure, self.watts = self._since_measure, _Span(), None
        may_have_lapped = 0 < self.range_joules < (cap_watts or 0) * unread_seconds
        if (
            used is None
            or may_have_lapped
            or not 0 < whole_round.joules < self._implausible_watts * whole_round.seconds
        ):
            return
        self.watts = whole_round.joules / whole_round.seconds
        if cap_watts is not None:
            self._judge(now_seconds, cap_watts, *used)

    def skip(self, now_seconds: float) -> tuple[float, float] | None:
        """Count the seconds and joules since the last look, but hold them against no cap: it has moved."""
        is_known = self._read(now_seconds)
        span, self._since_skip = self._since_skip, _Span()
        return (span.seconds, span.joules) if is_known else None

    def keep_up(self, now_seconds: float) -> None:
        """Call it often. It reads the counter before that can go all the way round."""
        if self._last and 0 < self.range_joules < 2 * self._implausible_watts * (now_seconds - self._last[0]):
            self._read(now_seconds)

    def allow_settling(self, old_cap_watts: float, until_seconds: float) -> None:
        """After a cut, the device may draw up to its old cap until then."""
        self._settling = (old_cap_watts, until_seconds)

    def forget_caps(self) -> None:
        self._pooled.clear()
        self._excess = None

    def _read(self, now_seconds: float) -> bool:
        """Whether the energy since the last read is known."""
        last, self._last = self._last, None
        try:
            energy_uj = self._device.energy_uj(now_seconds)
            if last is None:
                self.range_joules = whole(self._device.energy_range_uj())
        except OSError as error:
            self.failure = error
            return False
        self.failure, self._last = None, (now_seconds, energy_uj)
        if last is None:
            return False
        seconds, joules = now_seconds - last[0], whole(energy_uj - last[1])
        was_still, self.is_still = self.is_still, not joules and seconds >= _STILL_SECONDS
        if not joules:
            self._last = last
            return not self.is_still
        joules = round(joules + self.range_joules, 6) if joules < 0 else joules
        if was_still or not 0 <= joules <= self._implausible_watts * max(seconds, 1):
            return False
        self.joules += joules
        for span in self._since_measure, self._since_skip:
            span.seconds += seconds
            span.joules += joules
        return True

    def _judge(self, now_seconds: float, cap_watts: float, seconds: float, joules: float) -> None:
        old_cap_watts, until_seconds = self._settling
        settling_seconds = min(max(until_seconds - (now_seconds - seconds), 0), seconds)
        span = self._pooled.setdefault(band := int(cap_watts // _BAND_WATTS), _Span())
        span.seconds += seconds
        span.joules += joules
        span.cap_joules += cap_watts * seconds + max(old_cap_watts - cap_watts, 0) * settling_seconds
        if span.seconds < _SHORTEST_SPAN_SECONDS:
            return
        del self._pooled[band]
        watts, excess = span.joules / span.seconds, self._excess
        allowed_watts = span.cap_joules / span.seconds * _TOLERANCE + _TOLERANCE_WATTS
        if watts > allowed_watts:
            self._excess = _Excess(cap_watts, watts, excess.spans + 1 if excess else 1, now_seconds)
        elif excess and (allowed_watts < excess.watts or now_seconds - excess.at_seconds > _FINDING_SECONDS):
            self._excess = None  # only a cap below the power that was found can show that it is gone

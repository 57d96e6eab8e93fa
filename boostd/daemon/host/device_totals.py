"""A device's cap and draw, added up over the time that its host reports."""

from dataclasses import dataclass
from typing import NamedTuple


class DeviceReading(NamedTuple):
    read_seconds: float
    cap_joules: float
    """Up to `read_seconds`."""
    drawn_watts: float | None
    """The mean since the reading before."""


@dataclass
class DeviceTotals:
    """A plan divides their rise by the round's length, though devices are read one after another."""

    cap_joules: float = 0
    drawn_joules: float = 0
    is_drawn_known: bool = False
    _last: DeviceReading | None = None
    _until_seconds: float = 0

    def add(self, reading: DeviceReading, until_seconds: float) -> None:
        """Its means since the reading before count for the whole round, which ends at `until_seconds`."""
        last, round_seconds = self._last, until_seconds - self._until_seconds
        self._last, self._until_seconds = reading, until_seconds
        self.is_drawn_known = reading.drawn_watts is not None or last is None
        if last is None:
            self.cap_joules = reading.cap_joules
        elif read_seconds := reading.read_seconds - last.read_seconds:
            self.cap_joules += (reading.cap_joules - last.cap_joules) * (round_seconds / read_seconds)
            self.drawn_joules += (reading.drawn_watts or 0) * round_seconds

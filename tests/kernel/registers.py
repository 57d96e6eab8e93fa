"""A package's power limit register, 0x610, by which the tests judge."""

import math
from typing import NamedTuple

LOCKED = 1 << 63


class Registers(NamedTuple):
    long_watts: float
    short_watts: float
    long_window_us: int
    short_window_us: int
    long_enabled: bool
    short_enabled: bool
    clamped: bool

    @classmethod
    def of(cls, value):
        halves = value & 0xFFFFFFFF, value >> 32
        return cls(
            *((half & 0x7FFF) / 8 for half in halves),
            *(2 ** (half >> 17 & 31) * (4 + (half >> 22 & 3)) * 976 // 4 for half in halves),
            *(bool(half >> 15 & 1) for half in halves),
            all(half >> 16 & 1 for half in halves),
        )

    @property
    def cap_watts(self):
        """The most that the package may draw."""
        is_on = self.long_enabled and self.short_enabled
        return max(self.long_watts, self.short_watts) if is_on else math.inf


# As many Xeons start: 165 W over 1 s and 198 W over 8 ms, both on and neither clamped.
FIRMWARE_VALUE = 0x0006_8630_0014_8528
FIRMWARE = Registers.of(FIRMWARE_VALUE)
# Sysfs cannot switch a limit on without clamping it.
RESTORED = FIRMWARE._replace(clamped=True)

"""What boostd needs of anything that has a power cap. Every failure of a device is an OSError."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from boostd.errors import Fault
from boostd.power.budget import Levels
from boostd.power.sysfs import Boot, whole


@dataclass(frozen=True)
class DeviceLimits:
    limits_uw: Mapping[str, int]
    enabled: bool

    @property
    def watts(self) -> float:
        """The higher limit, since bursts up to it are legal."""
        return whole(max(self.limits_uw.values()))

    @property
    def least_watts(self) -> float:
        """The lower limit in force, or zero if there is none."""
        return whole(min(filter(None, self.limits_uw.values()), default=0)) if self.enabled else 0

    def __str__(self) -> str:
        levels = " and ".join(f"{name} {whole(value):g} W" for name, value in self.limits_uw.items())
        return levels if self.enabled else f"{levels}, not enabled"


@dataclass(frozen=True)
class Original:
    """A device's settings from before boostd first wrote to it."""

    limits_uw: Mapping[str, int]
    """The limit on sustained power comes first."""
    windows_us: Mapping[str, int]
    enabled: bool
    boot_id: str | None = field(default=None, compare=False)
    """The boot that had them. Firmware may set others in the next."""
    is_guess: bool = field(default=False, compare=False)
    """The firmware's own could not be read, and these stand in for them."""
    peak_uw: int | None = None
    """Only where enabling the zone switches the peak limit on."""
    reset_uw: int = 0
    """The limit that a reset of the device brings, if it has one."""
    address: str | None = field(default=None, compare=False)
    """Another name for the device, kept so that it still means something while the device is gone."""

    @property
    def sustained_watts(self) -> float:
        return whole(next(iter(self.limits_uw.values()), 0))

    def highest_watts(self, rated_watts: float) -> float:
        """The sustained limit, or the rating where that limit is off."""
        return (self.enabled and self.sustained_watts) or rated_watts or self.sustained_watts or math.inf


class Ratings(NamedTuple):
    """What a device states of itself. Zero where it does not say."""

    rated_watts: float = 0
    least_watts: float = 0
    """It accepts no lower cap."""


class Device(Protocol):
    name: str
    kind: str
    auto_base_share: float
    """Its automatic base, as a share of its rating, until a probe has measured it."""
    probe_may_lower_base: bool
    most_plausible_watts: float
    other_writers: str
    """What to do when something else keeps changing its limit."""

    def levels_of(self, levels: Levels) -> Levels:
        """Those for its kind."""

    def ratings(self) -> Ratings: ...

    def read(self) -> DeviceLimits: ...

    def set_cap(self, cap_watts: float, *, enable: bool = True) -> DeviceLimits:
        """Returns what was read back, which must be the cap."""

    def enable(self) -> None:
        """Make sure again that the cap is enforced."""

    def try_write(self) -> None:
        """Find out whether it can be capped, and leave it as it was."""

    def windows_us(self) -> dict[str, int]: ...

    def shorten_windows(self, most_seconds: float) -> None: ...

    def original(self) -> Original:
        """Its present settings, in the form that `restore` takes."""

    def first_original(self, found: Original, base_watts: float, boot: Boot) -> Original:
        """Its original settings, where there is no record of them."""

    def current_original(self, found: Original | None, saved: Original, held: Levels, boot: Boot) -> Original:
        """The same with a record, made under the levels `held` and perhaps in an earlier boot."""

    def restore(self, original: Original) -> None: ...

    def energy_uj(self, now_seconds: float) -> int: ...

    def energy_range_uj(self) -> int:
        """Where the counter wraps, or zero if it does not."""

    def is_present(self) -> bool: ...

    def is_switched_off(self) -> bool:
        """Cheap enough to ask several times a second."""

    def is_made_again(self) -> bool:
        """Its driver has removed it and added it again since it was last enabled."""

    def faults(self) -> Iterator[Fault]:
        """What the last read showed to be wrong. An error means that the host is not ready."""

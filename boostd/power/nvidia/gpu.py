"""One GPU as a device. It has a single limit, which is always on, and no time window."""

import errno
from collections.abc import Iterator
from dataclasses import replace

from boostd.errors import Fault
from boostd.power.budget import GPU_LEVELS, Levels
from boostd.power.device import DeviceLimits, Original, Ratings
from boostd.power.errors import ExplainedError
from boostd.power.nvidia.driver import GpuReading
from boostd.power.nvidia.errors import gpu_error
from boostd.power.nvidia.inventory import Inventory
from boostd.power.nvidia.names import is_uuid
from boostd.power.sysfs import Boot, micro, whole

_LIMIT = "limit"
_ROUNDING_UW = 1_000_000


class Gpu:
    kind = "gpu"
    # A crash leaves a GPU at base, and at its lowest limit it may have a fifth of its speed.
    auto_base_share = 0.5
    probe_may_lower_base = False
    most_plausible_watts = 5000.0
    other_writers = (
        "A reset of the GPU does that once. Otherwise stop whatever runs `nvidia-smi -pl`, such as DCGM or a "
        "job's prologue."
    )

    def __init__(self, inventory: Inventory, name: str) -> None:
        self.name = name
        self._inventory = inventory
        self._driver = inventory.driver
        self._reading: GpuReading | None = None
        self._summed: tuple[float, int] | None = None

    def levels_of(self, levels: Levels) -> Levels:
        return levels.gpus or GPU_LEVELS

    def ratings(self) -> Ratings:
        reading = self._read()
        return Ratings(whole(reading.default_uw), whole(reading.least_uw))

    def read(self) -> DeviceLimits:
        return DeviceLimits({_LIMIT: self._read().limit_uw}, True)

    def set_cap(self, cap_watts: float, *, enable: bool = True) -> DeviceLimits:
        self._driver.set_limit(self._uuid(), micro(cap_watts))
        if not 0 <= micro(cap_watts) - (limits := self.read()).limits_uw[_LIMIT] < _ROUNDING_UW:
            raise ExplainedError(
                errno.EIO,
                f"wrote {cap_watts:g} W but read back {limits.watts:g} W. Stop whatever else sets its limit.",
            )
        return limits

    def enable(self) -> None:
        pass

    def try_write(self) -> None:
        self.set_cap(self.read().watts)

    def windows_us(self) -> dict[str, int]:
        return {}

    def shorten_windows(self, most_seconds: float) -> None:
        pass

    def original(self) -> Original:
        reading, identity = self._read(), self._inventory.listing().gpus.get(self.name)
        address = identity.address if identity else None
        return Original({_LIMIT: reading.limit_uw}, {}, True, reset_uw=reading.default_uw, address=address)

    def first_original(self, found: Original, base_watts: float, boot: Boot) -> Original:
        """Nothing tells an operator's limit from a cap, so what is found is never exceeded."""
        return replace(found, boot_id=boot.id)

    def current_original(self, found: Original | None, saved: Original, held: Levels, boot: Boot) -> Original:
        """Within one boot the record stands, even if a reset has brought the default limit back."""
        is_at_base = found is not None and 0 <= held.base_watts - found.sustained_watts < 1
        return replace(
            found if found and saved.boot_id != boot.id and not is_at_base else saved, boot_id=boot.id
        )

    def restore(self, original: Original) -> None:
        if self.read().limits_uw != original.limits_uw:
            self.set_cap(original.sustained_watts)

    def energy_uj(self, now_seconds: float) -> int:
        if (energy_uj := self._driver.energy_uj(self._uuid())) is not None:
            return energy_uj
        # With no counter, each sample of the power stands for the time since the one before.
        since_seconds, energy_uj = self._summed or (now_seconds, 0)
        energy_uj += round(self._driver.power_uw(self.name) * (now_seconds - since_seconds))
        self._summed = now_seconds, energy_uj
        return energy_uj

    def energy_range_uj(self) -> int:
        return 0

    def is_present(self) -> bool:
        try:
            self._read()
        except OSError as error:
            return error.errno == errno.EOPNOTSUPP
        return True

    def is_switched_off(self) -> bool:
        return False

    def is_made_again(self) -> bool:
        return False

    def faults(self) -> Iterator[Fault]:
        if self._reading and not self._reading.is_persistent:
            message = (
                "persistence mode is off, so its cap would be lost if boostd stopped or crashed. Run "
                "`systemctl enable --now nvidia-persistenced`, and `nvidia-smi -pm 1` if it is still off."
            )
            yield Fault("persistence", self.name, message)
        if self._reading and self._reading.enforced_uw < self._reading.limit_uw - _ROUNDING_UW:
            message = (
                f"something else, such as its BMC, holds it to {whole(self._reading.enforced_uw):g} W. The "
                "budget holds, but a higher cap does nothing. Lift that limit, or lower gpu_boost_watts."
            )
            yield Fault("firmware", self.name, message, "warning")

    def _uuid(self) -> str:
        """Under a second name, one GPU could be managed twice."""
        if not is_uuid(self.name):
            raise gpu_error(errno.ENODEV)
        return self.name

    def _read(self) -> GpuReading:
        self._reading = None
        self._reading = self._driver.read(self._uuid())
        return self._reading

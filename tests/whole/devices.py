"""Models of what has a cap: a package's RAPL registers, and a GPU's one limit."""

import errno
import math
import uuid

from tests.support.powercap import LONG, SHORT, XEON
from tests.whole.virtual_time import Event, scheduler

WINDOW, ENABLED = "constraint_0_time_window_us", "enabled"
_POWER_UNIT_UW = 125_000
_WINDOWS_US = [int(2**power * (1 + quarter / 4) * 976) for power in range(16) for quarter in range(4)]


class Device:
    def __init__(self, number, name):
        self.number, self.name = number, name
        self.registers, self.firmware = {}, {}
        self.is_present = False
        self.lock = None
        """Or what becomes of a write: "refused" or "dropped"."""
        self.hang = None
        """Or the event that calls to it wait for."""
        self.is_persistent = True
        self.demand_watts = 150
        self._joules, self._counted_at = 0.0, scheduler.now

    def __str__(self):
        limits = " and ".join(f"{uw / 1e6:g}" for uw in self.limits.values())
        states = {"off": not self.registers[ENABLED], "locked": self.lock, "gone": not self.is_present}
        return ", ".join([f"{limits} W", *(state for state, holds in states.items() if holds)])

    @property
    def limits(self):
        return {file: self.registers[file] for file in self.limit_files}

    @property
    def is_in_reach(self):
        return self.is_present and not self.lock and not self.hang

    @property
    def is_sound(self):
        return self.is_in_reach and self.is_persistent

    @property
    def ceiling_watts(self):
        """The most that its limits allow. With none switched on, it may draw at least the firmware's."""
        return (max(self.limits.values()) if self.registers[ENABLED] else self.firmware[LONG]) / 1e6

    def joules(self):
        cap_watts = self.registers[LONG] / 1e6 if self.registers[ENABLED] else self.rated_watts
        self._joules += min(cap_watts, self.demand_watts) * (scheduler.now - self._counted_at)
        self._counted_at = scheduler.now
        return self._joules

    def mend(self):
        self.lock = None

    def write(self, file, value):
        if self.lock == "refused":
            raise OSError(errno.ENODATA, "No data available")
        if not self.lock:
            self.joules()
            self.registers[file] = self._stored(file, value)


class Package(Device):
    is_gpu, limit_files, rated_watts = False, (LONG, SHORT), 165

    def __init__(self, number):
        super().__init__(number, f"package-{number}")
        self.folder = None

    def boot(self, firmware_watts, is_enabled):
        limits = {LONG: firmware_watts * 1_000_000, SHORT: firmware_watts * 1_200_000}
        self.firmware = {**XEON, **limits, "name": self.name, ENABLED: int(is_enabled)}
        self.registers = dict(self.firmware)
        self.mend()

    def base_watts(self, config):
        return math.ceil(0.4 * self.rated_watts) if config["base_watts"] == "auto" else config["base_watts"]

    def settle_seconds(self, config):
        return config["settle_seconds"] or 3 * 0.312

    def read(self, file):
        if file == "energy_uj":
            return round(self.joules() * 1e6) % XEON["max_energy_range_uj"]
        if file not in self.registers:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return self.registers[file]

    def _stored(self, file, value):
        if file in self.limit_files:
            return value - value % _POWER_UNIT_UW
        return value if file == ENABLED else max(step for step in _WINDOWS_US if step <= value)


class Gpu(Device):
    """A small one, so that it competes with the packages. Its limit is kept as a package's long-term one."""

    is_gpu, limit_files, rated_watts, least_watts = True, (LONG,), 150, 25

    def __init__(self, number):
        super().__init__(number, f"GPU-{uuid.UUID(int=number)}")
        self.held_watts = math.inf
        """By its BMC."""

    def boot(self, firmware_watts, _):
        """A limit under the default one is the operator's, set before boostd starts."""
        self.firmware = {LONG: min(firmware_watts, self.rated_watts) * 1_000_000, ENABLED: 1}
        self.registers, self.is_present = dict(self.firmware), True
        self.mend()

    def base_watts(self, config):
        return self.rated_watts / 2 if config["gpu_base_watts"] == "auto" else config["gpu_base_watts"]

    def settle_seconds(self, config):
        return config["gpu_settle_seconds"]

    def reset(self):
        self.joules()
        self.registers[LONG] = self.rated_watts * 1_000_000

    def start_hanging(self):
        self.hang = self.hang or Event()

    def mend(self):
        if self.hang:
            self.hang.set()
        self.lock, self.hang, self.is_persistent, self.held_watts = None, None, True, math.inf

    def _stored(self, file, value):
        return value

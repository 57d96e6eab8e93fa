"""The two ways to hold a workload at a power level while it is recorded."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from boostd.errors import BoostdError, InputError
from boostd.lab.demo.throttle import Throttle
from boostd.lab.spark.launcher import SparkApp
from boostd.power import (
    CapController,
    Levels,
    Meter,
    OriginalLimitsFile,
    Sysfs,
    package_cpus,
    sole_writer,
    survey,
)
from boostd.power.diagnosis import cautions, diagnose
from boostd.power.errors import explain
from boostd.power.simulated import cpu_share, is_simulated

_AUDIT_SECONDS = 1.0


class Slowing(Protocol):
    @property
    def label(self) -> str:
        """What a reader must know about figures that were recorded this way."""

    @property
    def cpus(self) -> frozenset[int] | None:
        """The CPUs that a workload must keep to."""

    @property
    def speedup(self) -> float | None:
        """What a boost gives any workload, where that is known beforehand."""

    def run(self, app: SparkApp, *, boosted: bool) -> None:
        """Hold an application that has just been launched at one level until it ends."""


@dataclass(frozen=True)
class DutyCycle:
    levels: Levels
    cpus: None = None

    def __post_init__(self) -> None:
        if cpu_share(self.levels.base_watts) == 1:
            raise InputError(
                f"the duty cycle slows nothing at a base level of {self.levels.base_watts:g} W, so both "
                "runs would be alike. Choose a lower --base-watts, such as 30."
            )

    @property
    def label(self) -> str:
        base, boost = cpu_share(self.levels.base_watts), cpu_share(self.levels.boost_watts)
        return (
            f"CPU-throttled, not RAPL measurements: a duty cycle lets Spark run {base:.0%} of the time "
            f"at base and {boost:.0%} when boosted"
        )

    @property
    def speedup(self) -> float:
        return cpu_share(self.levels.boost_watts) / cpu_share(self.levels.base_watts)

    def run(self, app: SparkApp, *, boosted: bool) -> None:
        with Throttle() as throttle:
            app.wait_until_ready()  # start-up is no part of a profile, so it need not be slow
            throttle.set_share(
                app.pid, cpu_share(self.levels.boost_watts if boosted else self.levels.base_watts)
            )
            app.wait()


@dataclass(frozen=True)
class PackageCap:
    sysfs: Sysfs
    caps: CapController
    zone: str
    cpus: frozenset[int]
    warn: Callable[[str], None]
    speedup: None = None

    @property
    def label(self) -> str:
        caps = (
            f"{self.zone} capped at {self.caps.levels.base_watts:g} W and {self.caps.levels.boost_watts:g} W"
        )
        if is_simulated(self.sysfs.root):
            return f"Not slowed, and not RAPL measurements: {caps} in a simulated powercap folder"
        return f"RAPL: {caps}"

    def run(self, app: SparkApp, *, boosted: bool) -> None:
        entry = self.caps.managed[self.zone]
        meter = Meter(self.sysfs, entry.package)
        self._hold(boosted)
        repairs = entry.repairs
        while not app.wait(_AUDIT_SECONDS):
            self._hold(boosted)
            meter.measure(time.monotonic(), entry.ceiling_watts)
        if entry.repairs > repairs:
            self.warn(
                f"{self.zone}, during {app.name}: {entry.last_repair}. Stop that writer and record again."
            )
        if meter.over_cap:
            self.warn(
                f"{self.zone}, during {app.name}: measured power stayed above the cap of "
                f"{entry.ceiling_watts:g} W. The CPU may not go that low: try a higher level."
            )

    def _hold(self, boosted: bool) -> None:
        self.caps.apply([[self.zone]] if boosted else [], boosts=1)
        entry = self.caps.managed[self.zone]
        if entry.verified is None or entry.boosted != boosted:
            cause = (
                explain(entry.failure) if entry.failure else "its cap could not be set. Run `boostd zones`."
            )
            raise BoostdError(f"{self.zone}: {cause}")


def has_rapl(sysfs: Sysfs) -> bool:
    """Whether there is a real package with power limits. AMD's zones only measure."""
    return not is_simulated(sysfs.root) and any(zone.limits for zone in survey(sysfs).packages.values())


@contextlib.contextmanager
def capped_package(
    sysfs: Sysfs, zone: str, levels: Levels, folder: Path, warn: Callable[[str], None]
) -> Iterator[PackageCap]:
    """Take one package, and give its limits back afterwards. They are saved in `folder` meanwhile."""
    if faults := diagnose(sysfs, {zone: None}, try_writes=False):
        raise BoostdError("\n".join([*map(str, faults), "To record without RAPL, add --backend simulated."]))
    cpus = package_cpus(sysfs, [zone]) & os.sched_getaffinity(0)
    if not cpus:
        raise BoostdError(f"{zone}: this process may run on none of its CPUs. Choose another with --zone.")
    with sole_writer(sysfs.powercap):
        for caution in cautions(sysfs, [zone], levels.boost_watts, {}):
            warn(str(caution))
        caps = CapController(sysfs, levels, OriginalLimitsFile(folder))
        try:
            caps.take({zone: None})
            yield PackageCap(sysfs, caps, zone, cpus, warn)
        finally:
            if caps.managed and (faults := caps.give_back()):
                raise BoostdError(f"the original limits were not restored. {faults[0]}")

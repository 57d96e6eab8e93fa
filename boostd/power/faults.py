"""What is wrong with the devices of a running controller, in the operator's words."""

import errno
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress

from boostd.errors import Fault
from boostd.power.controller import CapController
from boostd.power.diagnosis import level_cautions, meter_fault, other_names, twin_cautions, twins
from boostd.power.errors import LOAD_THE_DRIVER, ExplainedError, explain
from boostd.power.managed.device import Managed
from boostd.power.meter import Meter
from boostd.power.zones import Survey, Zone, survey

_REPAIR_SHOWN_SECONDS = 60


class DeviceFaults:
    def __init__(self, caps: CapController, *, is_sandboxed: bool) -> None:
        self._caps = caps
        self._sysfs = caps.devices.sysfs
        self._is_sandboxed = is_sandboxed
        self._listing: object = None
        self._found = Survey((), {})
        self._twins: list[Zone] = []
        self._cpu_faults: list[Fault] = []
        self.of_host: list[Fault] = []
        """An error among these means that some device may be uncapped."""

    def look_around(self) -> None:
        """Once a round. The costlier survey is made again only when zones have come or gone."""
        caps, folders, has_gpus = self._caps, None, self._caps.levels.gpus is not None
        with suppress(OSError):
            folders = sorted(os.listdir(self._sysfs.powercap))  # noqa: PTH208
        listing = folders, has_gpus, {name: entry.is_missing for name, entry in caps.managed.items()}
        if listing != self._listing:
            self._listing, self._found = listing, survey(self._sysfs)
            self._twins = twins(self._found, caps.managed)
            self._cpu_faults = list(caps.devices.cpu_faults()) if has_gpus else []
        self.of_host = [*self._cpu_faults, *(caps.devices.gpu_faults() if has_gpus else ())]
        for twin in self._twins:
            self.of_host += twin_cautions(self._sysfs, [twin], caps.managed[twin.name].boost_watts)

    def of_device(
        self, entry: Managed, meter: Meter, owner: str | None, now_seconds: float
    ) -> Iterator[Fault]:
        name = entry.device.name
        if self._caps.writes_caps:
            yield from self._of_cap(entry, owner, now_seconds)
        if over := meter.over_cap:
            message = (
                f"it draws {over[1]:.0f} W under a cap of {over[0]:g} W. Many devices cannot go that low: "
                "raise the level to what it really draws, or the breaker sees more than the budget."
            )
            yield Fault("over-cap", name, message)
        if meter.failure and meter.failure.errno != (entry.failure and entry.failure.errno):
            yield meter_fault(name, meter.failure)
        elif meter.is_still and not entry.is_missing:
            message = (
                "its energy counter stands still, so its power is not known. See the kernel log (`dmesg`) "
                "and the firmware's settings; caps do not depend on it."
            )
            yield Fault("energy", name, message, "warning")

    def of_refused(self, refused: Mapping[str, OSError]) -> Iterator[Fault]:
        for name, error in refused.items():
            message = f"it is outside the budget: {explain(error)}"
            if self._caps.is_forgotten(name):
                yield Fault("cap", name, message, "warning")
            else:
                yield Fault("cap", name, f"{message} To run without it, {self._caps.forget_advice(name)}")

    def stale_sandbox(self, failure: OSError | None) -> str | None:
        """systemd opens the powercap folder for writing as the service starts, if it exists by then."""
        if not (self._is_sandboxed and failure and failure.errno == errno.EROFS):
            return None
        cause = (
            "its zone is read-only to the service, as happens when the RAPL driver is loaded after the "
            "service starts. boostd exits, and the restart mends that."
        )
        if any(math.isfinite(entry.verified_at) for entry in self._caps.managed.values()):
            return cause
        return f"{cause} If not, the unit lacks ReadWritePaths=/sys/devices/virtual/powercap."

    def _of_cap(self, entry: Managed, owner: str | None, now_seconds: float) -> Iterator[Fault]:
        name = entry.device.name
        if entry.failure:
            yield Fault(
                "cap", name, self.stale_sandbox(entry.failure) or self._why(entry, entry.failure, owner)
            )
        if now_seconds - entry.repaired_at < _REPAIR_SHOWN_SECONDS:
            message = f"{entry.last_repair}. boostd undoes that each round. {entry.device.other_writers}"
            yield Fault("writer", name, message)
        if entry.has_long_window:
            message = (
                f"its time window of {entry.window_seconds:.3g} s cannot be shortened, so it may run "
                "above a lowered cap for several times as long. Unlock it in the BIOS."
            )
            yield Fault("window", name, message, "warning")
        yield from entry.device.faults()
        # With no record nothing is restored, and a dry run may well find the real daemon's caps.
        yield from (
            one for one in level_cautions(entry) if self._caps.originals_file or one.kind != "originals"
        )

    def _why(self, entry: Managed, failure: OSError, owner: str | None) -> str:
        name, cause = entry.device.name, explain(failure, owner)
        if entry.verified:
            return cause
        if entry.is_missing and (others := other_names(name, self._found)):
            cause = f"its zone is gone, and its socket is now {', '.join(others)}. Use that in the config."
        elif entry.is_missing and not entry.is_seen and not isinstance(failure, ExplainedError):
            cause = (
                f"no package has this name yet, so boostd is waiting for it. Bring its CPUs online, or "
                f"{LOAD_THE_DRIVER}; or use one of: {', '.join(self._found.packages) or 'none so far'}."
            )
        counted = f"{cause} It counts as {entry.ceiling_watts:g} W until then."
        return counted if owner else f"{counted} No application owns it, so {self._caps.forget_advice(name)}"

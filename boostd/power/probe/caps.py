"""Moves caps outside any budget, never above the original limits, and leaves them as they were found."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from boostd.errors import BoostdError
from boostd.power.budget import CapRange
from boostd.power.controller import CapController, Levels
from boostd.power.device import Original
from boostd.power.devices import Devices
from boostd.power.errors import explain
from boostd.power.original_limits import OriginalLimitsFile
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import Sysfs, whole
from boostd.power.waits import usual_wait_seconds
from boostd.power.zones import PACKAGE_NAME


class ProbeCaps(CapController):
    def __init__(
        self,
        sysfs: Sysfs,
        levels: Levels,
        file: OriginalLimitsFile,
        names: Sequence[str],
        devices: Devices | None = None,
    ) -> None:
        """It writes nothing until `borrowed` is entered. The caller holds `sole_writer`."""
        self._file, self._record, self.names = file, file.load(), names
        self.left_capped: list[str] = []
        """Those whose original limits an earlier run saved, and never gave back."""
        if self._record and file.applies(self._record, is_simulated(sysfs.root)):
            self.left_capped = [name for name in names if name in self._record.originals]
            levels = replace(
                levels, base_watts=self._record.base_watts, ranges=self._record.ranges
            )  # for `reset --to base`
        super().__init__(sysfs, replace(levels, settle_seconds=None), file, devices=devices)
        self.loadable = [name for name in names if PACKAGE_NAME.fullmatch(name)]
        """The probe can keep a package busy. On any other device it measures what runs."""
        self.notes: dict[str, list[str]] = {name: [] for name in names}
        self.highest_watts: dict[str, float] = {}
        """A cap sets both limits, so it stays within the lower original one."""
        self.rated_watts: dict[str, float] = {}
        """The same, or the rating if that is lower: firmware may leave a limit far above it."""
        self._found: dict[str, Original] = {}
        self._written: set[str] = set()

    @property
    def default_wait_seconds(self) -> float:
        windows = (self.managed[name].window_seconds for name in self.loadable if self.managed[name].verified)
        return usual_wait_seconds(self.levels, max(windows, default=0), self._is_simulated)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """The original limits are saved meanwhile, so that `reset` has them if this process is killed."""
        try:
            self.take(dict.fromkeys(self.names), lower=False)
            for name in self.names:
                self._note_settings(name)
            # `reset` knows boostd's caps from the firmware's by these levels, where no boot id tells it.
            highest_watts = max(self.highest_watts.values())
            ranges = {
                name: CapRange(entry.base_watts, self.highest_watts.get(name, entry.boost_watts))
                for name, entry in self.managed.items()
            }
            self.levels = replace(self.levels, boost_watts=highest_watts, ranges=ranges)
            self._managed.is_probing = True
            self._managed.save()
            yield
        finally:
            self._put_back()

    def set_cap(self, name: str, cap_watts: float) -> str | None:
        """Returns why it failed. The windows and the clamp are set as the daemon sets them."""
        if not (highest_watts := self.highest_watts[name]):
            return "it states no limit and no rating, so no cap is known to be safe. Set one in the BIOS."
        entry = self.managed[name]
        self._written.add(name)
        if entry.verified is None:
            entry.fit_windows()
        entry.write(min(cap_watts, highest_watts))
        return explain(entry.failure) if entry.failure else None

    def interference(self, name: str) -> str | None:
        """What has changed its settings since the last cap was set."""
        entry = self.managed[name]
        entry.audit()
        if entry.repairs:
            return f"{entry.last_repair}. {entry.device.other_writers} Then probe again."
        return None

    def _note_settings(self, name: str) -> None:
        entry = self.managed[name]
        try:
            self._found[name] = found = entry.device.original()
            rating_watts = entry.device.ratings().rated_watts
            if not entry.is_seen:
                self._managed.read_original(entry)
        except OSError as error:
            raise BoostdError(f"{name}: {explain(error)}") from error
        if entry.original.is_guess and name not in self.left_capped:
            entry.original = replace(found, boot_id=entry.original.boot_id)
            self.notes[name].append(
                "its limits look like caps left by a boostd with another state directory, and the probe "
                "stayed within them. If so, give them back with `boostd reset`, and probe again."
            )
        limits_watts = [whole(uw) for uw in entry.original.limits_uw.values() if uw]  # zero is no limit
        self.highest_watts[name] = min(limits_watts, default=rating_watts)
        self.rated_watts[name] = min(self.highest_watts[name], rating_watts or math.inf)

    def _put_back(self) -> None:
        failures = []
        for name in filter(self._written.__contains__, self.names):
            device, found = self.managed[name].device, self._found[name]
            if name not in self.left_capped and self.managed[name].verified:
                self.set_cap(name, math.inf)  # a kill between the next two writes then leaves no odd pair
            try:
                device.restore(found)
                now = device.read()
            except OSError as error:
                if not self._is_as_found(name):
                    failures.append(f"{name}: its limits could not be put back: {explain(error)}")
                continue
            if (now.limits_uw, now.enabled) != (found.limits_uw, found.enabled):
                self.notes[name].append(
                    f"it is left enabled, with {now}. Enabling cannot safely be undone, so a limit that "
                    "may have been off is set where it slows nothing."
                )
        if failures:
            raise BoostdError("\n".join([*failures, f"Then run {self._file.command('--to original')}."]))
        if self._record:
            self._file.save(self._record)
        else:
            self._file.clear()

    def _is_as_found(self, name: str) -> bool:
        """So with a package that refuses every write."""
        try:
            return self.managed[name].device.original() == self._found[name]
        except OSError:
            return False

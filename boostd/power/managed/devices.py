"""The set of managed devices, from saving their original limits to giving those back."""

import errno
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from boostd.errors import BoostdError, Fault
from boostd.power.automatic import Probed
from boostd.power.budget import CapRange, Levels
from boostd.power.device import Original
from boostd.power.devices import Devices
from boostd.power.errors import ExplainedError, explain
from boostd.power.managed.device import Managed
from boostd.power.nvidia.names import pci_address
from boostd.power.original_limits import OriginalLimits, OriginalLimitsFile
from boostd.power.simulated import is_simulated
from boostd.power.zones import package_order

_NEVER_SEEN = Original({}, {}, False)


class ManagedDevices:
    def __init__(
        self, devices: Devices, levels: Levels, file: OriginalLimitsFile | None, clock: Callable[[], float]
    ) -> None:
        self.managed: dict[str, Managed] = {}
        self.wanted_levels = self.levels = levels
        """The second are in force: their base stays lower while a raise has no room."""
        self._devices = devices
        self._sysfs = devices.sysfs
        self._file = file
        self._clock = clock
        self._boot = devices.sysfs.boot()
        self.is_probing = False
        self._saved: OriginalLimits | None = None

    @cached_property
    def untaken(self) -> dict[str, Original]:
        """What an earlier run never gave back, and this one has yet to take. Every save keeps these."""
        if self._earlier.originals:
            self.levels = replace(
                self.levels, base_watts=min(self.levels.base_watts, self._earlier.base_watts)
            )
        return dict(self._earlier.originals)

    @cached_property
    def forgotten(self) -> dict[str, Original]:
        with suppress(BoostdError):
            return dict(self._load(self._file and self._file.forgotten).originals)
        return {}

    @cached_property
    def _earlier(self) -> OriginalLimits:
        return self._load(self._file)

    def add(self, name: str) -> Managed:
        self.managed[name] = entry = self._entry(name)
        self.untaken.pop(name, None)
        # With no record, the best guess at what a device may draw is what the others of its kind might.
        like = [one for one in self.managed.values() if one.device.kind == entry.device.kind]
        entry.ceiling_watts = max(one.uncapped_watts for one in ([entry] if entry.recorded else like))
        return entry

    def look_at(self, name: str) -> Managed:
        """A device as it is managed, or as it would be. Nothing is written or saved."""
        if name in self.managed:
            return self.managed[name]
        with suppress(OSError):
            self.read_original(entry := self._entry(name))
        return entry

    def proper_name(self, name: str) -> str:
        """The record knows the address of a device that is gone."""
        known = self.untaken | {key: entry.original for key, entry in self.managed.items()}
        name = name if name in known else self._devices.proper_name(name)
        address = pci_address(name)
        return next((key for key, one in known.items() if address and one.address == address), name)

    def add_fresh(self, names: Iterable[str], *, lower: bool, all_or_none: bool) -> dict[str, OSError]:
        """Save the originals of those not yet managed, and lower them. Those that fail are put back."""
        fresh = sorted({*names} - self.managed.keys(), key=package_order)
        failures: dict[str, OSError] = {}
        found = {}
        for name in fresh:
            try:
                found[name] = self.read_original(self.add(name))
            except OSError as error:
                failures[name] = error
                del self.managed[name]
        if found and (error_of_save := self._try_save()):
            failures |= dict.fromkeys(found, error_of_save)
        for name in found if lower and not (failures and all_or_none) else ():
            if name not in failures:
                self.managed[name].lower_to_base()
        failures |= {name: failure for name in found if (failure := self.managed[name].failure)}
        for name, settings in found.items():
            if settings and (name in failures or (failures and all_or_none)):
                self._put_back(name, settings)
            elif lower and name in self.forgotten:
                del self.forgotten[name]
                self._saved = None
        self.save_if_behind()
        return {name: error for name, error in failures.items() if all_or_none or name not in self.managed}

    def read_original(self, entry: Managed) -> Original | None:
        """Settle its original limits, and return its present ones. Raises OSError if that must wait."""
        device, found, entry.ratings = entry.device, None, entry.device.ratings()
        if entry.original is not _NEVER_SEEN:
            with suppress(OSError):  # it has a record, so lowering it need not wait
                found = device.original()
            held = Levels(*self._earlier.range_of(device.name), window_seconds=self._earlier.window_seconds)
            entry.original = device.current_original(found, entry.original, held, self._boot)
        elif (left := self.forgotten.get(device.name)) and left.limits_uw:
            # Anyone may have set its limits since, so only the look of them counts.
            found, boot = device.original(), self._boot._replace(is_reliable=False)
            entry.original = device.current_original(found, left, entry.levels, boot)
        else:
            found = device.original()
            entry.original = device.first_original(found, entry.base_watts, self._boot)
        entry.highest_watts, entry.is_seen = entry.original.highest_watts(entry.ratings.rated_watts), True
        entry.set_levels(self.wanted_levels, self._first_base_bound(entry))
        entry.ceiling_watts = entry.uncapped_watts
        return found

    def first_look(self, entry: Managed) -> None:
        """Settle and save one device's original limits. Raises OSError if it must not be written to yet."""
        is_new = entry.original is _NEVER_SEEN
        self.read_original(entry)
        if (error := self._try_save()) and is_new:  # one that has a record is capped even on a full disk
            entry.original, entry.is_seen = _NEVER_SEEN, False
            raise error

    def set_levels(self, levels: Levels, *, may_raise: bool) -> None:
        most_watts = math.inf if may_raise else self.levels.base_watts
        self.wanted_levels = levels
        self.levels = replace(levels, base_watts=min(levels.base_watts, most_watts))
        for entry in self.managed.values():
            entry.set_levels(levels, math.inf if may_raise else entry.base_watts)
            if entry.recorded:
                entry.recorded = entry.recorded._replace(base_watts=entry.base_watts)

    def give_back(self, names: Iterable[str]) -> list[Fault]:
        faults = []
        for name in list(names):
            if error := self._restore(self.managed[name]):
                way_out = f" If it is gone for good, {self.forget_advice(name)}" if self._file else ""
                faults.append(Fault("cap", name, explain(error) + way_out))
            else:
                del self.managed[name]
        self.save()
        return faults

    def forget(self, name: str) -> OSError | None:
        entry = self.managed.pop(name, None)
        error = self._restore(entry) if entry else None
        self.forgotten[name] = entry.original if entry and error else self.forgotten.get(name, _NEVER_SEEN)
        self.save()
        return error

    def forget_advice(self, name: str) -> str:
        command = self._file.command(f"--forget {name}") if self._file else "a restart"
        return f"{command} takes it out of the budget."

    def save(self) -> None:
        if self._file is None:
            return
        held = self._originals()
        for file, originals in (self._file.forgotten, self.forgotten), (self._file, held):
            if originals:
                file.save(self._record(originals))
            else:
                file.clear()
        self._saved = self._record(held)

    def save_if_behind(self) -> None:
        if self._file and self._record(self._originals()) != self._saved:
            self._try_save()

    def _originals(self) -> dict[str, Original]:
        taken = {name: one.original for name, one in self.managed.items() if one.original is not _NEVER_SEEN}
        return self.untaken | taken

    def _entry(self, name: str) -> Managed:
        saved, probed = self.untaken.get(name), self._devices.probed.get(name, Probed())
        recorded = self._earlier.range_of(name) if saved else None
        if recorded and math.isinf(recorded.boost_watts):
            recorded = recorded._replace(boost_watts=self.levels.boost_watts)
        entry = Managed(
            self._devices.open(name), saved or _NEVER_SEEN, probed, recorded=recorded, clock=self._clock
        )
        entry.set_levels(self.wanted_levels, self._first_base_bound(entry))
        return entry

    def _first_base_bound(self, entry: Managed) -> float:
        """A device starts at no higher a base than it had, or than the others are held to."""
        if entry.recorded:
            return entry.recorded.base_watts
        in_force, wanted = (
            entry.device.levels_of(one).base_watts for one in (self.levels, self.wanted_levels)
        )
        return in_force if in_force < wanted else math.inf

    def _try_save(self) -> OSError | None:
        try:
            self.save()
        except BoostdError as error:
            return ExplainedError(errno.ENOSPC, str(error))
        return None

    def _record(self, originals: Mapping[str, Original]) -> OriginalLimits:
        levels, names = self.levels, sorted(originals, key=package_order)
        ranges = (
            {name: one for name in self.untaken if (one := self._earlier.ranges.get(name))} if names else {}
        )
        ranges |= {
            name: CapRange(float(one.base_watts), float(one.boost_watts))
            for name, one in self.managed.items()
        }
        return OriginalLimits(
            str(self._sysfs.root),
            float(levels.base_watts),
            {name: originals[name] for name in names},
            float(levels.boost_watts),
            float(levels.window_seconds),
            self.is_probing,
            {name: ranges[name] for name in names if name in ranges},
        )

    def _load(self, file: OriginalLimitsFile | None) -> OriginalLimits:
        saved = file and file.load()
        return (
            saved
            if file and saved and file.applies(saved, is_simulated(self._sysfs.root))
            else self._record({})
        )

    def _put_back(self, name: str, settings: Original) -> None:
        """One that cannot be put back as it was found stays managed, and so counted."""
        with suppress(OSError):
            if self.managed[name].written_watts:
                self.managed[name].device.restore(settings)
            del self.managed[name]

    def _restore(self, entry: Managed) -> OSError | None:
        if entry.original is _NEVER_SEEN:
            return None
        try:
            if not entry.is_seen:
                self.read_original(entry)
            entry.device.restore(entry.original)
        except OSError as error:
            if not entry.is_seen and entry.original.boot_id not in (None, self._boot.id):
                return None  # it has not been there in this boot, so nothing was written to it
            entry.fail(error)
            return error
        return None

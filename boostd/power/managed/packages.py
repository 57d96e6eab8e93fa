"""The set of managed packages, from saving their original limits to giving those back."""

import errno
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from boostd.errors import BoostdError, Fault
from boostd.power.budget import Levels
from boostd.power.managed.own_caps import current_original, first_original
from boostd.power.managed.package import Managed
from boostd.power.original_limits import OriginalLimits, OriginalLimitsFile
from boostd.power.package import Original, Package, explain
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import Sysfs
from boostd.power.zones import package_order

_NEVER_SEEN = Original({}, {}, False)


class ManagedPackages:
    def __init__(
        self, sysfs: Sysfs, levels: Levels, file: OriginalLimitsFile | None, clock: Callable[[], float]
    ) -> None:
        self.managed: dict[str, Managed] = {}
        self._levels = levels
        self._sysfs = sysfs
        self._file = file
        self._clock = clock
        self._boot = sysfs.boot()
        self.bases_fit = self._saved_bases_fit = True
        self._is_behind = False

    @property
    def levels(self) -> Levels:
        return self._levels

    @levels.setter
    def levels(self, levels: Levels) -> None:
        self._levels = levels
        for entry in self.managed.values():
            entry.levels = levels

    @cached_property
    def untaken(self) -> dict[str, Original]:
        """What an earlier run never gave back, and this one has yet to take. Every save keeps these."""
        if self._earlier.originals:
            self.bases_fit = self._saved_bases_fit = self._earlier.bases_fit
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
        saved = self.untaken.pop(name, _NEVER_SEEN)
        self.managed[name] = entry = Managed(
            Package(self._sysfs, name), saved, self.levels, clock=self._clock
        )
        # With no record, the best guess at what a package may draw is what the others might.
        like = self.managed.values() if saved is _NEVER_SEEN else [entry]
        entry.ceiling_watts = max(one.uncapped_watts for one in like)
        return entry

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
        self.bases_fit &= not (found and lower)  # until a budget says so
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
                self._is_behind = True
        self.save_if_behind()
        return {name: error for name, error in failures.items() if all_or_none or name not in self.managed}

    def read_original(self, entry: Managed) -> Original | None:
        """Settle its original limits, and return its present ones. Raises OSError if that must wait."""
        package, found, rating_uw = entry.package, None, entry.package.rating_uw()
        if entry.original is not _NEVER_SEEN:
            with suppress(OSError):  # it has a record, so lowering it need not wait
                found = package.original()
            entry.original = current_original(found, entry.original, self._earlier, self._boot)
        elif (left := self.forgotten.get(package.name)) and left.limits_uw:
            # Anyone may have set its limits since, so only the look of them counts.
            found, boot = package.original(), self._boot._replace(is_reliable=False)
            entry.original = current_original(found, left, self._record({}), boot)
        else:
            found = package.original()
            entry.original = first_original(found, self.levels.base_watts, rating_uw, self._boot)
        entry.highest_watts, entry.is_seen = entry.original.highest_watts(rating_uw), True
        entry.ceiling_watts = entry.uncapped_watts
        return found

    def first_look(self, entry: Managed) -> None:
        """Settle and save one package's original limits. Raises OSError if it must not be written to yet."""
        is_new = entry.original is _NEVER_SEEN
        self.read_original(entry)
        if (error := self._try_save()) and is_new:  # one that has a record is capped even on a full disk
            entry.original, entry.is_seen = _NEVER_SEEN, False
            raise error

    def set_levels(self, levels: Levels) -> None:
        self.levels = levels
        self._try_save()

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
        taken = {name: one.original for name, one in self.managed.items() if one.original is not _NEVER_SEEN}
        for file, originals in (self._file.forgotten, self.forgotten), (self._file, self.untaken | taken):
            if originals:
                file.save(self._record(originals))
            else:
                file.clear()
        self._is_behind, self._saved_bases_fit = False, self.bases_fit

    def save_if_behind(self) -> None:
        if self._is_behind or self.bases_fit != self._saved_bases_fit:
            self._try_save()

    def _try_save(self) -> OSError | None:
        try:
            self.save()
        except BoostdError as error:
            self._is_behind = True
            return OSError(errno.ENOSPC, str(error))
        return None

    def _record(self, originals: Mapping[str, Original]) -> OriginalLimits:
        levels, ordered = (
            self.levels,
            {name: originals[name] for name in sorted(originals, key=package_order)},
        )
        rest = (float(levels.boost_watts), float(levels.window_seconds), self.bases_fit)
        return OriginalLimits(str(self._sysfs.root), float(levels.base_watts), ordered, *rest)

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
                self.managed[name].package.restore(settings)
            del self.managed[name]
            self._is_behind = True

    def _restore(self, entry: Managed) -> OSError | None:
        if entry.original is _NEVER_SEEN:
            return None
        try:
            if not entry.is_seen:
                self.read_original(entry)
            entry.package.restore(entry.original)
        except OSError as error:
            if not entry.is_seen and entry.original.boot_id not in (None, self._boot.id):
                return None  # it has had no zone in this boot, so nothing was written to it
            entry.fail(error)
            return error
        return None

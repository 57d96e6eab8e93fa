"""One package's limit registers: reading them, setting a cap and putting old settings back."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress

from boostd.errors import Fault
from boostd.power.budget import Levels
from boostd.power.device import DeviceLimits, Original, Ratings
from boostd.power.errors import DroppedWriteError, ReadBackError
from boostd.power.rapl import own_caps
from boostd.power.sysfs import Boot, Sysfs, micro, whole
from boostd.power.zones import LONG_TERM, PEAK, SHORT_TERM, Zone, survey

# Limits are rounded down to the CPU's power unit, which is 1/8 W on every Xeon seen and never over 1 W.
_ROUNDING_UW = 1_000_000
_TPMI_DEVICES = "bus/auxiliary/devices/*tpmi-rapl*"


class Package:
    kind = "package"
    # Xeons of 150 to 165 W state floors from 62 W up. A probe finds the true one.
    auto_base_share = 0.4
    probe_may_lower_base = True
    most_plausible_watts = 1500.0
    other_writers = "Stop thermald, another boostd in a container, or whatever else sets power limits."

    def __init__(self, sysfs: Sysfs, name: str, zone: Zone | None = None) -> None:
        self.name = name
        self._sysfs = sysfs
        self._zone = zone
        self._enabled_stamp: object = None

    def zone(self) -> Zone:
        """Checked on each use: after CPU hotplug the same folder can belong to another package."""
        try:
            if self._zone and self._sysfs.read(self._zone.file("name")) == self.name:
                return self._zone
        except OSError:
            pass
        self._zone = survey(self._sysfs).packages.get(self.name)
        if self._zone is None:
            raise OSError(errno.ENODEV, "no zone has this name")
        return self._zone

    def read(self) -> DeviceLimits:
        zone = self._cappable_zone()
        limits_uw = {name: self._sysfs.read_int(zone.limit_file(name)) for name in zone.limits}
        return DeviceLimits(limits_uw, self._sysfs.read_int(zone.file("enabled")) == 1)

    def levels_of(self, levels: Levels) -> Levels:
        return levels

    def ratings(self) -> Ratings:
        return Ratings(whole(self.rating_uw() or 0))

    def energy_uj(self, now_seconds: float) -> int:
        return self._sysfs.read_int(self.zone().file("energy_uj"))

    def energy_range_uj(self) -> int:
        return self._sysfs.try_int(self.zone().file("max_energy_range_uj")) or 0

    def faults(self) -> Iterator[Fault]:
        return iter(())

    def is_present(self) -> bool:
        try:
            self.zone()
        except OSError:
            return False
        return True

    def is_switched_off(self) -> bool:
        """The driver switches a zone off as it removes it."""
        try:
            return self._sysfs.read_int(self.zone().file("enabled")) != 1
        except OSError:
            return True

    def is_made_again(self) -> bool:
        """Since it was last enabled, as CPU hotplug or a reload of the driver does."""
        return self._stamp() != self._enabled_stamp

    def windows_us(self) -> dict[str, int]:
        zone = self._cappable_zone()
        windows = {name: self._sysfs.try_int(zone.window_file(name)) for name in zone.limits}
        return {name: window for name, window in windows.items() if window is not None}

    def original(self) -> Original:
        limits = self.read()
        return Original(limits.limits_uw, self.windows_us(), limits.enabled, peak_uw=self._tpmi_peak_uw())

    def first_original(self, found: Original, base_watts: float, boot: Boot) -> Original:
        return own_caps.first_original(found, base_watts, self.rating_uw(), boot)

    def current_original(self, found: Original | None, saved: Original, held: Levels, boot: Boot) -> Original:
        return own_caps.current_original(found, saved, held, boot)

    def rating_uw(self) -> int | None:
        return self._sysfs.try_int(self._cappable_zone().rating_file(LONG_TERM))

    def set_cap(self, cap_watts: float, *, enable: bool = True) -> DeviceLimits:
        """Set both limits, enable the zone and read it all back. Old kernels report no failed write."""
        zone = self._cappable_zone()
        wanted_uw = dict.fromkeys(zone.limits, micro(cap_watts))
        self._write_limits(zone, wanted_uw)
        if enable:  # only once the limits are known to be ours: it switches on whatever they hold
            self._read_back(wanted_uw, must_be_enabled=False)
            self.enable()
        return self._read_back(wanted_uw, must_be_enabled=True)

    def enable(self) -> None:
        """Needed even when `enabled` reads 1: the same write sets the clamp bit, which sysfs cannot show."""
        zone = self._cappable_zone()
        if (peak_uw := self._tpmi_peak_uw()) is not None and peak_uw < (rating_uw := self.rating_uw() or 0):
            self._sysfs.write(zone.limit_file(PEAK), 2 * rating_uw)  # it was off, and is about to be on
        peak_uw = self._peak_uw()
        self._sysfs.write(zone.file("enabled"), 1)
        self._enabled_stamp = self._stamp()
        self._set_peak(peak_uw)  # Linux 6.5.0 to 6.5.2 have just overwritten it with 0.125 W

    def shorten_windows(self, most_seconds: float) -> None:
        """A limit bounds an average over its window, so a long window lets a lowered package run on."""
        zone = self._cappable_zone()
        for name, window_us in self.windows_us().items():
            if window_us > micro(most_seconds):
                self._sysfs.write(zone.window_file(name), micro(most_seconds))

    def restore(self, original: Original) -> None:
        """Writes only what differs. A zone stays enabled, since writing 0 leaves some CPUs limited with no
        clamp. TPMI has no clamp, so there a zone that was off is switched off, and its peak limit with it.
        """
        zone = self._cappable_zone()
        if original.peak_uw is not None and not original.enabled and not self.is_switched_off():
            self._sysfs.write(zone.file("enabled"), 0)
        found = None
        with suppress(OSError):
            found = self.read()
        wanted_uw, peak_uw = {name: original.limits_uw.get(name, 0) for name in zone.limits}, original.peak_uw
        if found is None or _may_have_been_enabled(found, original):
            wanted_uw = _no_slower(wanted_uw, original.enabled, self.rating_uw() or 0)
            if peak_uw is not None and peak_uw < max(wanted_uw.values()):
                peak_uw = max(self._peak_uw() or 0, *wanted_uw.values())
        changes_uw = {name: uw for name, uw in wanted_uw.items() if not found or found.limits_uw[name] != uw}
        try:
            self._write_limits(zone, changes_uw)
            if not self._read_back(wanted_uw, must_be_enabled=False).enabled and original.enabled:
                self.enable()
                self._read_back(wanted_uw, must_be_enabled=True)
            self._set_peak(peak_uw)
        finally:
            for name, window_us in self.windows_us().items():
                # Writing back an unchanged window can change it, through the kernel's rounding.
                if original.windows_us.get(name, window_us) != window_us:
                    self._sysfs.write(zone.window_file(name), original.windows_us[name])

    def try_write(self) -> None:
        """Move each limit by a watt, and put it back. Nothing else reveals a lock or a dropped write."""
        zone, before = self._cappable_zone(), self.read()
        os.close(os.open(zone.file("enabled"), os.O_WRONLY))  # a write to it could not be undone
        trial_uw = {
            name: value - _ROUNDING_UW if value >= 2 * _ROUNDING_UW else value + _ROUNDING_UW
            for name, value in before.limits_uw.items()
        }
        try:
            self._write_limits(zone, trial_uw)
            if unmoved := [
                name for name, uw in self.read().limits_uw.items() if uw == before.limits_uw[name]
            ]:
                raise DroppedWriteError(f"a write to its {unmoved[0]} limit succeeds but changes nothing")
        finally:
            now_uw = {name: self._sysfs.try_int(zone.limit_file(name)) for name in zone.limits}
            self._write_limits(
                zone, {name: uw for name, uw in before.limits_uw.items() if now_uw[name] != uw}
            )

    def _cappable_zone(self) -> Zone:
        zone = self.zone()
        if LONG_TERM not in zone.constraints:
            raise OSError(errno.EOPNOTSUPP, "the zone has no power limits")
        return zone

    def _write_limits(self, zone: Zone, wanted_uw: Mapping[str, int]) -> None:
        """Ordered so that the long-term limit never passes the short-term one; the kernel does not check."""
        order = [name for name in zone.limits if name in wanted_uw]
        if len(order) > 1:
            short_uw = self._sysfs.try_int(zone.limit_file(SHORT_TERM))
            if short_uw is not None and wanted_uw[LONG_TERM] > short_uw:
                order.reverse()
        failures = []
        for name in order:
            try:
                self._sysfs.write(zone.limit_file(name), wanted_uw[name])
            except OSError as error:
                failures.append(error)
                if order[0] == SHORT_TERM:
                    break  # a failed raise stops here; a failed lowering still lowers what it can
        if failures:
            raise failures[0]

    def _read_back(self, wanted_uw: Mapping[str, int], *, must_be_enabled: bool) -> DeviceLimits:
        limits = self.read()
        stored = all(0 <= wanted_uw[name] - value < _ROUNDING_UW for name, value in limits.limits_uw.items())
        if not stored or (must_be_enabled and not limits.enabled):
            raise ReadBackError(f"wrote {whole(wanted_uw[LONG_TERM]):g} W but read back {limits}")
        return limits

    def _stamp(self) -> object:
        with suppress(OSError):
            name_file = self.zone().file("name").stat()
            return name_file.st_ino, name_file.st_mtime_ns
        return None

    def _peak_uw(self) -> int | None:
        zone = self.zone()
        return self._sysfs.try_int(zone.limit_file(PEAK)) if PEAK in zone.constraints else None

    def _tpmi_peak_uw(self) -> int | None:
        peak_uw = self._peak_uw()
        return peak_uw if peak_uw is not None and any(self._sysfs.root.glob(_TPMI_DEVICES)) else None

    def _set_peak(self, peak_uw: int | None) -> None:
        if peak_uw is not None and self._peak_uw() != peak_uw:
            self._sysfs.write(self.zone().limit_file(PEAK), peak_uw)


def _may_have_been_enabled(found: DeviceLimits, original: Original) -> bool:
    """boostd enables a zone only after it has set both limits to one cap."""
    if not original.enabled:
        return found.enabled
    is_capped = len(set(found.limits_uw.values())) == 1
    return is_capped or found.limits_uw.get(SHORT_TERM) != original.limits_uw.get(SHORT_TERM)


def _no_slower(limits_uw: Mapping[str, int], was_enabled: bool, rating_uw: int) -> dict[str, int]:
    """Enabling a zone switches both limits on for good, so one that may have been off is lifted.

    Sysfs shows whether the long-term limit was on, but not whether the short-term one was.
    """
    long_uw = limits_uw[LONG_TERM]
    if not was_enabled:
        long_uw = max(long_uw or max(limits_uw.values()), rating_uw)
    return {name: max(value, long_uw) for name, value in limits_uw.items()}

"""One package's limit registers: reading them, setting a cap and putting old settings back."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from boostd.power.sysfs import Sysfs, errno_name, micro, whole
from boostd.power.zones import LONG_TERM, PEAK, SHORT_TERM, Zone, survey

# Limits are rounded down to the CPU's power unit, which is 1/8 W on every Xeon seen and never over 1 W.
_ROUNDING_UW = 1_000_000


@dataclass(frozen=True)
class Limits:
    limits_uw: Mapping[str, int]
    enabled: bool

    @property
    def watts(self) -> float:
        """The higher limit, since bursts up to it are legal."""
        return whole(max(self.limits_uw.values()))

    def __str__(self) -> str:
        levels = " and ".join(f"{name} {whole(value):g} W" for name, value in self.limits_uw.items())
        return levels if self.enabled else f"{levels}, not enabled"


@dataclass(frozen=True)
class Original:
    """A package's settings from before boostd first wrote to it."""

    limits_uw: Mapping[str, int]
    windows_us: Mapping[str, int]
    enabled: bool


class ReadBackError(OSError):
    """A write succeeded but the register holds something else."""


class Package:
    def __init__(self, sysfs: Sysfs, name: str, zone: Zone | None = None) -> None:
        self.name = name
        self._sysfs = sysfs
        self._zone = zone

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

    def read(self) -> Limits:
        zone = self._cappable_zone()
        limits_uw = {name: self._sysfs.read_int(zone.limit_file(name)) for name in zone.limits}
        return Limits(limits_uw, self._sysfs.read_int(zone.file("enabled")) == 1)

    def windows_us(self) -> dict[str, int]:
        zone = self._cappable_zone()
        windows = {name: self._sysfs.try_int(zone.window_file(name)) for name in zone.limits}
        return {name: window for name, window in windows.items() if window is not None}

    def original(self) -> Original:
        limits = self.read()
        return Original(limits.limits_uw, self.windows_us(), limits.enabled)

    def set_cap(self, cap_watts: float) -> Limits:
        """Set both limits, enable the zone and read it all back. Old kernels report no failed write."""
        zone = self._cappable_zone()
        wanted_uw = dict.fromkeys(zone.limits, micro(cap_watts))
        self._write_limits(zone, wanted_uw)
        self.enable()
        return self._read_back(wanted_uw, must_be_enabled=True)

    def enable(self) -> None:
        """Needed even when `enabled` reads 1: the same write sets the clamp bit, which sysfs cannot show."""
        zone = self._cappable_zone()
        with self._peak_limit_kept(zone):
            self._sysfs.write(zone.file("enabled"), 1)

    def shorten_windows(self, most_seconds: float) -> None:
        """A limit bounds an average over its window, so a long window lets a lowered package run on."""
        zone = self._cappable_zone()
        for name, window_us in self.windows_us().items():
            if window_us > micro(most_seconds):
                self._sysfs.write(zone.window_file(name), micro(most_seconds))

    def restore(self, original: Original) -> None:
        """`enabled` stays 1, because writing 0 leaves some CPUs limited and without their clamp."""
        zone = self._cappable_zone()
        # Zero meant "no limit" only while the zone was off. The rating is the nearest safe value.
        rating_uw = self._sysfs.try_int(zone.rating_file(LONG_TERM)) or 0
        stand_in_uw = max(rating_uw, *original.limits_uw.values())
        wanted_uw = {name: original.limits_uw.get(name, 0) for name in zone.limits}
        if not original.enabled and self.read().enabled:
            wanted_uw = {name: value or stand_in_uw for name, value in wanted_uw.items()}
        if self._differs(wanted_uw):
            self._write_limits(zone, wanted_uw)
            self._read_back(wanted_uw, must_be_enabled=False)
        for name, window_us in self.windows_us().items():
            # Writing back an unchanged window can change it, through the kernel's rounding.
            if original.windows_us.get(name, window_us) != window_us:
                self._sysfs.write(zone.window_file(name), original.windows_us[name])

    def try_write(self) -> None:
        """Write a limit's own value back. Nothing else reveals a firmware lock."""
        path = self._cappable_zone().limit_file(LONG_TERM)
        self._sysfs.write(path, self._sysfs.read_int(path))

    def _cappable_zone(self) -> Zone:
        zone = self.zone()
        if LONG_TERM not in zone.constraints:
            raise OSError(errno.EOPNOTSUPP, "the zone has no power limits")
        return zone

    def _differs(self, wanted_uw: Mapping[str, int]) -> bool:
        try:
            return self.read().limits_uw != wanted_uw
        except OSError:
            return True

    def _write_limits(self, zone: Zone, wanted_uw: Mapping[str, int]) -> None:
        """Ordered so that the long-term limit never passes the short-term one; the kernel does not check."""
        order = list(zone.limits)
        if SHORT_TERM in order:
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

    def _read_back(self, wanted_uw: Mapping[str, int], *, must_be_enabled: bool) -> Limits:
        limits = self.read()
        stored = all(0 <= wanted_uw[name] - value < _ROUNDING_UW for name, value in limits.limits_uw.items())
        if not stored or (must_be_enabled and not limits.enabled):
            raise ReadBackError(f"wrote {whole(wanted_uw[LONG_TERM]):g} W but read back {limits}")
        return limits

    @contextmanager
    def _peak_limit_kept(self, zone: Zone) -> Iterator[None]:
        """Linux 6.5.0 to 6.5.2 overwrite the peak limit with 0.125 W when a zone is enabled."""
        before_uw = self._sysfs.try_int(zone.limit_file(PEAK)) if PEAK in zone.constraints else None
        yield
        if before_uw is not None and self._sysfs.try_int(zone.limit_file(PEAK)) != before_uw:
            self._sysfs.write(zone.limit_file(PEAK), before_uw)


def explain(error: OSError, owner: str | None = None) -> str:
    """The cause of a failed read or write, and the next step."""
    leave_out = f'take it out of app "{owner}"' if owner else "leave it out of the config"
    code = errno_name(error)
    if isinstance(error, ReadBackError):
        return f"{error}. The CPU does not accept this level: choose another, or {leave_out}."
    match error.errno:
        case errno.ENODATA | errno.ENOSYS:
            return f"the firmware has locked its power limit ({code}). Unlock it in the BIOS, or {leave_out}."
        case errno.EACCES | errno.EPERM:
            return f"no permission for its powercap files ({code}). Run boostd as root."
        case errno.EROFS:
            return (
                f"sysfs is read-only here ({code}). In a container, mount powercap read-write; under "
                "systemd, add ReadWritePaths=/sys/devices/virtual/powercap."
            )
        case errno.EOPNOTSUPP:
            return (
                "it reports energy but has no power limits, as on AMD and Hygon CPUs. "
                'boostd can cap Intel packages only; to try it here, set backend = "simulated".'
            )
        case errno.ENODEV | errno.ENOENT:
            return (
                f"its zone is gone ({code}). Bring the package's CPUs online, "
                "or load the driver with `modprobe intel_rapl_msr`."
            )
    return f"{error.strerror} ({code}). See the kernel log (`dmesg`) for the driver's reason."

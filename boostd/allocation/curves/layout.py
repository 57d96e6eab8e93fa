"""Who runs where: from applications and devices to groups, curves and stakes.

A use is one application on one device. A group is the devices of one kind that have the same applications.
A curve is one application's speed against the caps of one kind. A stake is one curve's part in one group.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from boostd.allocation.curves.segments import Segments
from boostd.allocation.curves.tuning import LEAST_PART
from boostd.allocation.devices import ListedDevice
from boostd.allocation.records import App, Settings
from boostd.arrays import Floats, Ints


class Layout:
    def __init__(self, settings: Settings, apps: Sequence[App], devices: Sequence[ListedDevice]) -> None:
        """An application that names no device gets `size` packages of its own, after those listed."""
        self.apps, self.listed_count = apps, len(devices)
        self.app_names = tuple(app.name for app in apps)
        self.has_profiles = any(app.profile is not None for app in apps)
        self.app_keys = tuple(app.key for app in apps)
        self.given_weights = np.array([app.weight for app in apps], dtype=np.float64)
        self.weighs_by_size = np.array([app.weighs_by_size for app in apps], dtype=np.bool_)
        self.max_slowdown = _numbers([app.max_slowdown for app in apps], settings.max_slowdown)
        names = [app.devices or _own_packages(app) for app in apps]
        unlisted = (own for app, own in zip(apps, names, strict=True) if not app.devices)
        devices = [*devices, *map(ListedDevice, chain.from_iterable(unlisted))]
        self.device_names = tuple(device.name for device in devices)
        self.hosts = tuple(device.host for device in devices)
        self.base_watts = _numbers([device.base_watts for device in devices], settings.base_watts)
        self.boost_watts = _numbers([device.boost_watts for device in devices], settings.boost_watts)
        self._find_uses(names)
        self._find_curves([device.kind for device in devices])
        self._find_groups()
        self._find_ends()

    def _find_uses(self, names: Sequence[tuple[str, ...]]) -> None:
        index = {name: number for number, name in enumerate(self.device_names)}
        used = np.array([index[name] for name in chain.from_iterable(names)], dtype=np.int64)
        counts = np.array([len(own) for own in names], dtype=np.int64)
        parts = (app.parts or (1.0,) * len(own) for app, own in zip(self.apps, names, strict=True))
        self.parts: Floats = np.fmin(np.fmax(np.fromiter(chain.from_iterable(parts), float), LEAST_PART), 1)
        self.uses_by_app = Segments(np.arange(len(names)).repeat(counts), len(names))
        self.uses_by_device = Segments(used, len(self.device_names))
        self.first_devices: Ints = used[counts.cumsum() - counts]
        """Of each application."""

    def _find_curves(self, kinds: Sequence[str]) -> None:
        """Curves are sorted by kind, so that those which share a shape lie together."""
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        self.device_kinds = np.array([numbers[kind] for kind in kinds], dtype=np.int64)
        app_count, use_kinds = max(len(self.apps), 1), self.uses_by_device.spread(self.device_kinds)
        pairs, curves = np.unique(use_kinds * app_count + self.uses_by_app.owners, return_inverse=True)
        curve_kinds, curve_apps = np.divmod(pairs, app_count)
        self.kinds = tuple(numbers)
        self.curves_by_kind = Segments(curve_kinds, len(numbers))
        self.curves_by_app = Segments(curve_apps, len(self.apps))
        self.uses_by_curve = Segments(curves, len(pairs))
        self.of_first_kind = curve_kinds == self.device_kinds[self.first_devices][curve_apps]
        """For each curve. Its application's minimum, maximum and profile are for that kind alone."""

    def _find_groups(self) -> None:
        # Two sets of curves have the same sum of random numbers only if they are the same set.
        marks = np.random.default_rng(0).integers(2**63, size=self.uses_by_curve.owner_count)
        sums = self.uses_by_device.sum(self.uses_by_curve.spread(marks))
        _, firsts, by_sum = np.unique(sums, return_index=True, return_inverse=True)
        count = len(firsts)
        self.devices_by_group = Segments(firsts.argsort().argsort()[by_sum], count)
        use_groups = self.uses_by_device.spread(self.devices_by_group.owners)
        pairs, stakes = np.unique(self.uses_by_curve.owners * count + use_groups, return_inverse=True)
        stake_curves, stake_groups = np.divmod(pairs, max(count, 1))
        self.uses_by_stake = Segments(stakes, len(pairs))
        self.stakes_by_curve = Segments(stake_curves, self.uses_by_curve.owner_count)
        self.stakes_by_group = Segments(stake_groups, count)
        self.stakes_by_app = Segments(self.curves_by_app.owners[stake_curves], len(self.apps))
        self.stake_parts = self.uses_by_stake.sum(self.parts)
        self.main_stakes = self.stakes_by_app.best(self.stake_parts * self.of_first_kind[stake_curves])

    def _find_ends(self) -> None:
        """The highest minimum on a device holds, and wins over a neighbour's maximum."""
        asked = np.array([[a.min_watts for a in self.apps], [a.max_watts for a in self.apps]], dtype=float)
        by_curve = np.where(self.of_first_kind, self.curves_by_app.spread(asked), np.nan)
        self.min_watts, self.max_watts = self.stakes_by_curve.spread(by_curve)
        """By stake. NaN where it has none."""
        by_device, (least, most) = self.uses_by_device, self.uses_by_curve.spread(by_curve)
        least = np.where(np.isnan(least), by_device.spread(self.base_watts), least)
        most = np.where(np.isnan(most), by_device.spread(self.boost_watts), most)
        # A listed device's range is its hardware's, which no application can stretch.
        listed = by_device.owners < self.listed_count
        ends = by_device.spread(np.array([self.base_watts, self.boost_watts]))
        least, most = np.where(listed, np.clip([least, most], *ends), [least, most])
        self.lowest_watts: Floats = np.where(by_device.counts > 0, by_device.max(least), self.base_watts)
        self.highest_watts: Floats = np.maximum(by_device.min(most), self.lowest_watts)

    def curve_keys(self) -> tuple[str, ...]:
        kinds, apps = self.curves_by_kind.owners.tolist(), self.curves_by_app.owners.tolist()
        return tuple(
            f"{self.kinds[kind]}:{self.app_keys[app]}" for kind, app in zip(kinds, apps, strict=True)
        )

    def owner_name(self, device: int) -> str:
        """The name of the first application on a device, or else nothing."""
        return self._owner_names.get(device, "")

    @cached_property
    def _owner_names(self) -> dict[int, str]:
        uses = zip(self.uses_by_device.owners.tolist(), self.uses_by_app.owners.tolist(), strict=True)
        return {device: self.apps[app].name for device, app in reversed([*uses])}

    def mean_by_curve(self, by_device: Floats) -> Floats:
        return self.uses_by_curve.mean(self.uses_by_device.spread(by_device), self.parts)

    def mean_by_device(self, by_curve: Floats) -> Floats:
        return self.uses_by_device.mean(self.uses_by_curve.spread(by_curve), self.parts)


def _own_packages(app: App) -> tuple[str, ...]:
    return tuple(f"{app.key}/{number}" for number in range(app.size))


def _numbers(given: Sequence[float | None], default: float) -> Floats:
    numbers = np.array(given, dtype=np.float64)
    return np.where(np.isnan(numbers), default, numbers)

"""The applications and the devices of a round, from the reports of all the hosts."""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from boostd.allocation import App, Limit, ListedDevice, Settings
from boostd.arrays import Floats
from boostd.planning.facts import Facts
from boostd.planning.reports import AppReport, HostReport, ZoneReport
from boostd.planning.rounds.reuse import Reuse


class AppOnHost(NamedTuple):
    host: HostReport
    report: AppReport


class JoinedDevice(NamedTuple):
    device: ListedDevice
    zone: str
    base_watts: float
    boost_watts: float
    totals: ZoneReport | AppReport
    """Where its joules are. A host of an earlier release adds them up only for each application."""
    held: str | None
    """Why it must stay at base, if it must."""


class JoinedApp(NamedTuple):
    app: App
    parts: Sequence[AppOnHost]
    devices: Sequence[int]
    reporter: str
    """The host whose count stands for all."""
    report: AppReport
    stale_reason: str | None
    barred: str | None
    """Why nothing may be raised for its sake, if that is so."""


class Acquaintance(Protocol):
    """What earlier rounds say of an application."""

    apps: Reuse[App]
    devices: Reuse[ListedDevice]

    def usual_reporter(self, name: str) -> str: ...

    def identity(self, name: str, reported: Sequence[str | None]) -> str | None: ...


class MergedReports:
    def __init__(self, facts: Facts, settings: Settings, earlier: Acquaintance) -> None:
        self._facts, self._settings, self._earlier = facts, settings, earlier
        earlier.apps.begin_round()
        earlier.devices.begin_round()
        self.devices: list[JoinedDevice] = []
        """Those that some application runs on."""
        by_name: dict[str, tuple[list[AppOnHost], list[int]]] = {}
        for host in facts.reports:
            zones = {zone.name: zone for zone in host.zones}
            numbers: dict[str, int] = {}
            for report in host.apps:
                if not report.zones:
                    continue
                parts, devices = by_name.setdefault(report.name, ([], []))
                parts.append(AppOnHost(host, report))
                for name in report.zones:
                    if name not in numbers:
                        numbers[name] = len(self.devices)
                        self.devices.append(self._device(host, name, zones.get(name), report))
                    devices.append(numbers[name])
        self.apps = [self._join(parts, devices) for parts, devices in by_name.values()]
        self.base_watts = np.array([one.base_watts for one in self.devices], dtype=np.float64)
        self.listed_devices = [one.device for one in self.devices] if settings.mode.has_ladders else []
        """For the allocator, to which two rungs are those of whole applications."""
        self._sizes = np.array([len(joined.devices) for joined in self.apps], dtype=np.int64)
        self._uses = np.fromiter(chain.from_iterable(joined.devices for joined in self.apps), np.int64)

    def mean_by_app(self, by_device: Floats) -> Floats:
        return np.add.reduceat(by_device[self._uses], self._sizes.cumsum() - self._sizes) / self._sizes

    def limits(self, spare_by_limit: Sequence[float]) -> tuple[Limit, ...]:
        """What the caps of these devices may add up to, given what is spare above the bases."""
        if not self.listed_devices:
            return ()
        tree, bases = self._facts.tree, dict[str, float]()
        for one in self.devices:
            bases[one.device.host] = bases.get(one.device.host, 0) + one.base_watts
        hosts: list[list[str]] = [[] for _ in tree.names]
        for host in bases:
            for index in tree.above(host):
                hosts[index].append(host)
        rows = enumerate(zip(tree.names, tree.totals(bases), spare_by_limit, hosts, strict=True))
        return tuple(
            Limit(name, base + spare, frozenset(own) if index else None)
            for index, (name, base, spare, own) in rows
        )

    def spare_for_boosts(self, spare_by_limit: Sequence[float]) -> float | None:
        """With two rungs, all of an application's packages have the highest of their bases."""
        if self.listed_devices:
            return None
        lowest_watts = np.array([joined.app.min_watts for joined in self.apps], dtype=np.float64)
        return max(
            0.0, min(spare_by_limit) - float(self._sizes @ lowest_watts - self.base_watts[self._uses].sum())
        )

    def _device(self, host: HostReport, name: str, zone: ZoneReport | None, app: AppReport) -> JoinedDevice:
        settings, facts = self._settings, self._facts
        base_watts = (zone and zone.base_watts) or host.base_watts or settings.base_watts
        boost_watts = (zone and zone.boost_watts) or host.boost_watts or settings.boost_watts
        if zone and not zone.base_watts:  # its range is its host's, as far as it can go
            boost_watts = min(boost_watts, host.boost_watts or settings.boost_watts)
        boost_watts, held = max(base_watts, boost_watts), facts.held_hosts.get(host.host)
        if host.host in facts.silent_hosts:
            held = f"host {host.host} is not reporting"
        elif zone and not zone.can_raise:
            held = held or "its caps cannot be moved"
        device = self._earlier.devices.of(
            f"{host.host}/{name}",
            zone.kind if zone else ListedDevice.kind,
            base_watts,
            boost_watts,
            host.host,
        )
        return JoinedDevice(
            device, name, base_watts, boost_watts, zone if zone and zone.cap_joules else app, held
        )

    def _join(self, parts: Sequence[AppOnHost], devices: Sequence[int]) -> JoinedApp:
        mode, silent_hosts = self._settings.mode, self._facts.silent_hosts
        if len(parts) == 1:
            (reporter, report), identities = parts[0], [parts[0].report.identity]
            terms, silent_host = report, reporter.host if reporter.host in silent_hosts else None
        else:
            (reporter, report), identities = self._counted_by(parts), [one.identity for _, one in parts]
            terms = _strictest([one for _, one in parts], self._facts.profiles)
            silent_host = next((host.host for host, _ in parts if host.host in silent_hosts), None)
        silent = None if silent_host is None else f"host {silent_host} is not reporting"
        stale_reason = silent if reporter.host in silent_hosts else report.stale_reason
        barred = (
            mode.barred(len(devices), is_stale=bool(stale_reason), has_counter=report.has_counter)
            or silent
            or ("finished" if report.finished else None if terms.can_boost else "its caps cannot be moved")
        )
        own = [self.devices[number] for number in devices]
        if not mode.has_ladders:
            barred = barred or next(filter(None, (one.held for one in own)), None)
        app = self._app(terms, own, self._earlier.identity(report.name, identities))
        return JoinedApp(app, parts, devices, reporter.host, report, stale_reason, barred)

    def _counted_by(self, parts: Sequence[AppOnHost]) -> AppOnHost:
        silent_hosts, usual = self._facts.silent_hosts, self._earlier.usual_reporter(parts[0].report.name)

        def unfitness(part: AppOnHost) -> tuple[bool, ...]:
            host, report = part.host.host, part.report
            return not report.has_counter, host in silent_hosts, bool(report.stale_reason), host != usual

        host, report = min(parts, key=unfitness)
        if report.counts_add:
            report = report.model_copy(update={"tasks": sum(one.tasks for _, one in parts if one.counts_add)})
        return AppOnHost(host, report)

    def _app(self, report: AppReport, devices: Sequence[JoinedDevice], identity: str | None) -> App:
        mode, least, most = self._settings.mode, report.min_watts or None, report.max_watts or None
        profile = self._facts.profiles.get(report.profile) if report.profile else None
        if not mode.has_ladders:
            least = max(least or 0, *(one.base_watts for one in devices))
            most = max(least, min(most or np.inf, mode.highest_watts, *(one.boost_watts for one in devices)))
            return App(report.name, report.weight, len(devices), profile, least, most, identity=identity)
        return self._earlier.apps.of(
            report.name,
            report.weight,
            len(devices),
            profile,
            least,
            most,
            tuple([one.device.name for one in devices]),
            report.parts and _parts(report),
            _weighs_by_size(report),
            report.max_slowdown,
            identity,
        )


def _strictest(reports: Sequence[AppReport], known_profiles: Collection[str]) -> AppReport:
    """An application's terms over all its hosts, which may differ."""
    terms = {
        "zones": tuple(zone for one in reports for zone in one.zones),
        "parts": sum(map(_parts, reports), ()) if any(one.parts for one in reports) else (),
        "weight": max(one.weight for one in reports),
        "weight_per_size": any(map(_weighs_by_size, reports)),
        "profile": next((one.profile for one in reports if one.profile in known_profiles), None),
        "min_watts": max((one.min_watts for one in reports if one.min_watts), default=None),
        "max_watts": min((one.max_watts for one in reports if one.max_watts), default=None),
        "max_slowdown": min((o.max_slowdown for o in reports if o.max_slowdown is not None), default=None),
        "can_boost": all(one.can_boost for one in reports),
    }
    return reports[0].model_copy(update=terms)


def _weighs_by_size(report: AppReport) -> bool:
    """A host of an earlier release cannot say that its found jobs do."""
    return report.weight_per_size or report.origin == "cgroup"


def _parts(report: AppReport) -> tuple[float, ...]:
    return report.parts if len(report.parts) == len(report.zones) else (1.0,) * len(report.zones)

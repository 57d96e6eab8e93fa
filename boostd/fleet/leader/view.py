"""The fleet after a round, as the leader publishes it: in shards, so that a host can read its own alone."""

import shlex
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from boostd.errors import Fault
from boostd.fleet.leader.count import CountedWatts, FleetFacts
from boostd.fleet.leader.handover import Holdings
from boostd.fleet.records import FleetSummary, FleetView, HostStatus, TokenStatus
from boostd.planning.limit_status import LimitStatus
from boostd.planning.reports import ZoneReport
from boostd.planning.statuses import AppStatus, RoundRecord
from boostd.words import counted

_HOSTS_IN_A_SHARD = 32
_APPS_IN_A_SHARD = 1024


def build_view(
    record: RoundRecord,
    facts: FleetFacts,
    count: CountedWatts | None = None,
    limits: Sequence[LimitStatus] = (),
) -> FleetView:
    """Caps come from the tokens: they are newer than the reports, and they are what the budget counts."""
    count = count or CountedWatts(facts)
    holdings = count.holdings(facts.tokens)
    watts: dict[str, dict[str, float]] = defaultdict(dict)
    for package in {**holdings.floors, **holdings.tokens}:
        watts[package[0]][package[1]] = holdings.watts(package)
    tokens_by_host = Counter(host for host, _ in facts.tokens)
    names = sorted({*facts.present, *(name.partition("/")[0] for name in watts), *facts.answers})
    hosts = tuple(_host(name, facts, count, watts[name], tokens_by_host[name]) for name in names)
    zones = tuple(zone for host in hosts for zone in _zones(host, facts, count, holdings, watts[host.name]))
    zone_caps = {(zone.host, zone.name): zone.cap_watts for zone in zones}
    devices: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for host, answer in facts.answers.items():
        for app in answer.report.apps:
            devices[app.name] += ((host, zone) for zone in app.zones if (host, zone) in zone_caps)
    caps = {name: sum(map(zone_caps.__getitem__, own)) / len(own) for name, own in devices.items() if own}
    boosted = frozenset(name for name, own in devices.items() if not holdings.tokens.keys().isdisjoint(own))
    return FleetView(
        record=record.as_applied(boosted, caps),
        hosts=hosts,
        tokens=tuple(
            TokenStatus(
                host=token.host,
                zone=token.zone,
                app=token.app,
                recalled=token.recalled,
                stranded=name not in facts.present,
                watts=token.watts,
            )
            for (name, _), token in sorted(holdings.tokens.items())
        ),
        zones=zones,
        faults=(
            *(fault for host in hosts for fault in _faults(host, facts)),
            *_former_machines(watts, facts),
        ),
        limits=tuple(limits),
    )


def summarise(view: FleetView, work_seconds: float, rounds_per_view: int = 1) -> FleetSummary:
    measured = [zone.power_watts for zone in view.zones if zone.power_watts is not None]
    return FleetSummary(
        round=view.record.round,
        hosts=len(view.hosts),
        hosts_present=sum(host.present for host in view.hosts),
        packages=len(view.zones),
        tokens=len(view.tokens),
        tokens_stranded=sum(token.stranded for token in view.tokens),
        cap_watts=sum(zone.cap_watts for zone in view.zones),
        power_watts=sum(measured) if measured else None,
        work_seconds=work_seconds,
        rounds_per_view=rounds_per_view,
    )


def shard_of(host: str, shards: int) -> int:
    return zlib.crc32(host.encode()) % shards


def split(view: FleetView) -> list[bytes]:
    count = 1 + max(len(view.hosts) // (_HOSTS_IN_A_SHARD + 1), len(view.record.apps) // _APPS_IN_A_SHARD)
    home = {host.name: shard_of(host.name, count) for host in view.hosts}
    shards = [_Shard([], [], [], [], [], []) for _ in range(count)]
    for host in view.hosts:
        shards[home[host.name]].hosts.append(host)
    for token in view.tokens:
        shards[home[token.host]].tokens.append(token)
    for zone in view.zones:
        shards[home[zone.host]].zones.append(zone)
    for fault in view.faults:
        shards[home.get(fault.subject.partition(": ")[0], 0)].faults.append(fault)
    for limit in view.limits:
        own = home.get(limit.name.partition("/")[2].partition("/")[0])
        for shard in shards if own is None else [shards[own]]:
            shard.limits.append(limit)
    for app in view.record.apps:
        for index in {home[name] for name in app.hosts}:
            shards[index].apps.append(app)
    return [zlib.compress(shard.view(view.record).model_dump_json().encode(), 1) for shard in shards]


def merge(shards: Sequence[bytes]) -> FleetView:
    views = [FleetView.model_validate_json(zlib.decompress(shard)) for shard in shards]
    if len(views) == 1:
        return views[0]
    apps = {app.name: app for view in views for app in view.record.apps}
    whole = _Shard(
        sorted(apps.values(), key=lambda app: app.hosts),
        sorted((host for view in views for host in view.hosts), key=lambda host: host.name),
        sorted((token for view in views for token in view.tokens), key=lambda token: token.host),
        sorted((zone for view in views for zone in view.zones), key=lambda zone: zone.host),
        [fault for view in views for fault in view.faults],
        list({limit.name: limit for view in views for limit in view.limits}.values()),
    )
    return whole.view(views[0].record)


@dataclass(frozen=True)
class _Shard:
    apps: list[AppStatus]
    hosts: list[HostStatus]
    tokens: list[TokenStatus]
    zones: list[ZoneReport]
    faults: list[Fault]
    limits: list[LimitStatus]

    def view(self, record: RoundRecord) -> FleetView:
        boosted = tuple(app.name for app in self.apps if app.boosted)
        return FleetView(
            record=record.model_copy(update={"apps": tuple(self.apps), "boosted": boosted}),
            hosts=tuple(self.hosts),
            tokens=tuple(self.tokens),
            zones=tuple(self.zones),
            faults=tuple(self.faults),
            limits=tuple(self.limits),
        )


def _host(
    name: str, facts: FleetFacts, count: CountedWatts, watts: dict[str, float], tokens: int
) -> HostStatus:
    answer, reservation = facts.answers.get(name), count.machines.get(name)
    return HostStatus(
        name=name,
        present=name in facts.present,
        reporting=name in facts.reporting,
        simulated=answer is not None and answer.report.simulated,
        packages=len(watts),
        tokens=tokens,
        base_watts=reservation.base_watts if reservation else None,
        counted_watts=count.watched_watts.get(name, sum(watts.values())),
    )


def _zones(
    host: HostStatus, facts: FleetFacts, count: CountedWatts, holdings: Holdings, watts: dict[str, float]
) -> Iterator[ZoneReport]:
    answer = facts.answers.get(host.name)
    reported = {zone.name: zone for zone in answer.report.zones} if answer else {}
    # A host that is gone may have been rebooted since, to its firmware's limits.
    is_known = host.present and host.name not in facts.unreadable_reports
    for name, cap_watts in watts.items():
        if (package := (host.name, name)) not in count.bases:
            continue
        zone = reported.get(name) or ZoneReport(name=name, host=host.name, app=None, cap_watts=cap_watts)
        boosted = package in holdings.tokens and not zone.stuck_boosts
        cap_watts = zone.cap_watts if answer and answer.report.watch_only else cap_watts
        if host.reporting and (boosted, cap_watts) == (zone.boosted, zone.cap_watts):
            yield zone
        else:
            changes = {"boosted": boosted, "cap_watts": cap_watts, "cap_known": is_known}
            yield zone.model_copy(
                update=changes | {"power_watts": zone.power_watts if host.reporting else None}
            )


def _faults(host: HostStatus, facts: FleetFacts) -> Iterator[Fault]:
    if host.name in facts.unreadable_reports:
        message = (
            f"its report cannot be read, so it counts as the most that it may draw: "
            f"{host.counted_watts:g} W. Run one version of boostd on every host; or, once it is off, run "
            f"{_forget(host.name)}."
        )
        yield Fault("host", host.name, message)
    elif not host.present:
        yield _gone(host)
    elif host.name in facts.answers:
        if facts.answers[host.name].report.watch_only and not facts.terms.room.watch_only:
            message = (
                "it has watch_only and the fleet has not, so it counts as uncapped. Remove that, and "
                "restart it."
            )
            yield Fault("host", host.name, message)
        for fault in facts.answers[host.name].report.faults:
            yield replace(fault, subject=f"{host.name}: {fault.subject}")


def _gone(host: HostStatus) -> Fault:
    if not host.tokens:
        message = (
            f"it is gone, and its caps are not known. It counts as {host.counted_watts:g} W, as it was left. "
            f"Start it, or run {_forget(host.name)}."
        )
        return Fault("host", host.name, message, "warning")
    message = (
        f"it is gone, and its caps may still be raised, so it keeps {counted(host.tokens, 'token')} and "
        f"counts as {host.counted_watts:g} W. Start it; or, once it is off, run {_forget(host.name)}."
    )
    return Fault("stranded", host.name, message)


def _former_machines(watts: dict[str, dict[str, float]], facts: FleetFacts) -> Iterator[Fault]:
    for name, own in watts.items():
        host, slash, machine = name.partition("/")
        if slash:
            message = (
                f"the machine that had this name before still counts as {sum(own.values()):g} W. "
                f"Once it is off, run {_forget(host)}."
            )
            is_raised = any((t.host, t.machine) == (host, machine) for t in facts.tokens.values())
            yield Fault("stranded", name, message) if is_raised else Fault("host", name, message, "warning")


def _forget(host: str) -> str:
    return f"`boostd fleet forget {shlex.quote(host)}`"

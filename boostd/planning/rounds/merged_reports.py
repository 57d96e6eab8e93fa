"""One application from the reports of all the hosts that name it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from boostd.allocation.records import App, Settings
from boostd.formats import Curves, Profile
from boostd.planning.reports import AppReport, HostReport


class Part(NamedTuple):
    """An application on one host."""

    host: HostReport
    report: AppReport


class JoinedApp(NamedTuple):
    app: App
    parts: Sequence[Part]
    reporter: str
    """The host whose count stands for all."""
    report: AppReport
    stale_reason: str | None
    barred: str | None
    """Why it must stay on its lowest rung, if it must."""
    base_watts: float
    lowest_watts: float
    highest_watts: float


def parts_by_name(reports: Sequence[HostReport]) -> dict[str, list[Part]]:
    parts: dict[str, list[Part]] = {}
    for host in reports:
        for report in host.apps:
            parts.setdefault(report.name, []).append(Part(host, report))
    return parts


def join(
    parts: Sequence[Part],
    settings: Settings,
    profiles: Mapping[str, Profile | Curves],
    silent_hosts: Collection[str],
    usual_reporter: str,
) -> JoinedApp:
    def unfitness(part: Part) -> tuple[bool, ...]:
        host, report = part.host.host, part.report
        return not report.has_counter, host in silent_hosts, bool(report.stale_reason), host != usual_reporter

    reporter, report = parts[0] if len(parts) == 1 else min(parts, key=unfitness)
    # All its packages get one cap, so its range is what all its hosts allow.
    size, weight, base, lowest, highest = 0, 0.0, 0.0, 0.0, settings.mode.highest_watts
    silent, profile, can_boost = None, None, True
    for host, one in parts:
        size, weight = size + len(one.zones), max(weight, one.weight)
        base = max(base, host.base_watts or settings.base_watts)
        lowest = max(lowest, base, one.min_watts or 0)
        own = (zone.boost_watts for zone in host.zones if zone.boost_watts and zone.name in one.zones)
        highest = min(highest, one.max_watts or host.boost_watts or settings.boost_watts, *own)
        profile, can_boost = profile or profiles.get(one.profile or ""), can_boost and one.can_boost
        if host.host in silent_hosts:
            silent = silent or f"host {host.host} is not reporting"
    highest = max(lowest, highest)

    stale_reason = silent if reporter.host in silent_hosts else report.stale_reason
    barred = (
        settings.mode.barred(size, is_stale=bool(stale_reason), has_counter=report.has_counter)
        or silent
        or ("finished" if report.finished else None if can_boost else "its caps cannot be moved")
    )
    app = App(report.name, weight, size, profile, lowest, highest)
    return JoinedApp(app, parts, reporter.host, report, stale_reason, barred, base, lowest, highest)


def minimums_watts(apps: Sequence[JoinedApp], settings: Settings) -> float:
    """What the lowest rungs take, above the packages' bases."""
    return sum(
        len(report.zones) * (joined.lowest_watts - (host.base_watts or settings.base_watts))
        for joined in apps
        for host, report in joined.parts
    )

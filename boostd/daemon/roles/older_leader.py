"""A report that a leader of an earlier release can go by. It knows of no shared device."""

from collections import Counter

from boostd.planning.reports import AppReport, HostReport


def for_an_older_leader(report: HostReport) -> HostReport:
    """Each shared device takes part by itself, and applications keep those that are theirs alone."""
    users = Counter(zone for app in report.apps for zone in app.zones)
    apps = [
        app.model_copy(update={"zones": own, "parts": ()})
        for app in report.apps
        if (own := tuple(zone for zone in app.zones if users[zone] == 1))
    ]
    apps += [
        AppReport(
            name=f"{report.host}:{zone.name}",
            zones=(zone.name,),
            has_counter=False,
            origin="package",
            can_boost=zone.can_raise,
            min_watts=max(app.min_watts or 0 for app in report.apps if zone.name in app.zones) or None,
            cap_watts=zone.cap_watts,
            cap_joules=zone.cap_joules,
            drawn_joules=zone.drawn_joules,
        )
        for zone in report.zones
        if users[zone.name] > 1
    ]
    return report.model_copy(update={"apps": tuple(apps)})

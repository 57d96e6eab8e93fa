"""One application in words, for its owner: its cap, why, its standing and its neighbours."""

from collections.abc import Iterator

from boostd.daemon.snapshot import Status
from boostd.errors import InputError
from boostd.words import listed


def app_lines(status: Status, name: str) -> Iterator[str]:
    app = next((app for app in status.apps if app.name == name), None)
    if app is None:
        if job := next((job for job in status.jobs_left_out if job.name == name), None):
            yield f"{name} takes no part: {job.reason}."
            return
        raise InputError(f'no application is named "{name}". `boostd status` lists them.')
    zones = [zone for zone in status.zones if name in (zone.apps or (zone.app,))]
    places = [
        f"{f'{zone.host} ' * bool(status.fleet)}{zone.name} at {zone.cap_watts:.0f} W" for zone in zones
    ]
    whose = f", a job of {app.user}," if app.user else ""
    yield f"{name}{whose} runs on {listed(places)}."
    yield f"Why: {app.reason}."
    if neighbours := sorted({other for zone in zones for other in zone.apps} - {name}):
        yield f"It shares with {listed(neighbours)}."
    if app.standing is not None and app.fair_watts is not None:
        share = f"its fair share of {app.size * app.fair_watts:.0f} W{' in all' * (app.size > 1)}"
        if app.known:
            yield f"Its work so far is an estimated {app.standing - 1:+z.1%} against {share}."
        else:
            is_behind = app.standing < 1 - (app.max_slowdown or 0)
            yield f"By a cautious guess, it {'is behind' if is_behind else 'keeps up with'} {share}."
    if app.unknown_reason:
        yield f"Its curve is not known: {app.unknown_reason}."

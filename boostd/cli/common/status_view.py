"""The status as tables that fit 80 columns, for `status` and `demo`."""

from collections.abc import Callable, Iterator, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from boostd.cli.common.limits_view import limits_table
from boostd.cli.common.output import cut_end, table
from boostd.daemon.snapshot import Status
from boostd.fleet.records import FleetStatus, TokenStatus
from boostd.planning.cuts import UNNAMED
from boostd.planning.limit_tree import TOLERANCE_WATTS
from boostd.planning.reports import ZoneReport
from boostd.planning.statuses import AppStatus, TrialStatus
from boostd.words import counted, listed

_NOT_KNOWN = "not known yet"
_ORIGINS = {"http": " (HTTP)", "cgroup": " (cgroup)"}


def status_view(status: Status) -> RenderableType:
    return Group(*_parts(status))


def _parts(status: Status) -> Iterator[RenderableType]:
    measured = "" if status.power_watts is None else f", last round drew {status.power_watts:.0f} W"
    if measured and status.limits and status.limits[0].draw_is_from_before_cut:
        measured += " before the cut"
    caps = f"caps {status.cap_watts:.0f} W of {status.budget_watts:.0f} W"
    yield Text(
        f"Round {status.round}, {status.rule}: {caps}{measured}",
        style="bold"
        if status.watch_only or status.cap_watts <= status.budget_watts + TOLERANCE_WATTS
        else "bold red",
    )
    yield from _cut(status)
    if status.simulated:
        what = "RAPL is" if all(zone.kind == "package" for zone in status.zones) else "RAPL and the GPUs are"
        yield Text(f"{what} SIMULATED: no hardware is capped or measured.", style="yellow")
    if status.watch_only:
        yield Text("Watching only: no cap is written, and no limit is held.", style="yellow")
    if len(status.limits) > 1 or status.watch_only:
        yield limits_table(status)
    if status.dry_run:
        yield Text("Dry run: nothing is written, and the caps are only what would be.", style="yellow")
    yield _apps(status)
    yield Text(_gain(status))
    if status.trial:
        yield from _trial(status.trial)
    yield from _left_out(status)
    if status.fleet:
        yield from _fleet(status.fleet, in_watts=bool(status.step_watts))
    for fault in status.faults:
        yield Text(f"{fault.severity}: {fault}", style="red" if fault.severity == "error" else "yellow")


def _cut(status: Status) -> Iterator[Text]:
    target_watts, configured_watts = status.target_budget_watts or 0, status.configured_budget_watts or 0
    if target_watts < configured_watts:
        until = cut_end(status.budget_ends_at)
        name = status.limits[0].cut if status.limits else None
        by = f' by "{name}"' if name not in (None, UNNAMED) else ""
        cut = f"The budget is cut from {configured_watts:g} W to {target_watts:g} W{by} until {until}."
        yield Text(cut, style="yellow")
    if 0 < target_watts < status.budget_watts:
        blocked = f": it is held up by {listed(status.budget_blocked_by)}" if status.budget_blocked_by else ""
        yield Text(f"The cut to {target_watts:g} W is not in force yet{blocked}.", style="red")


def _gain(status: Status) -> str:
    baseline = "the even split" if status.step_watts else "leaving every package at base"
    gain = _change(status.welfare) if status.welfare_known else _NOT_KNOWN
    return f"Estimated gain over {baseline}: {gain}"


def _trial(trial: TrialStatus) -> Iterator[Text]:
    if gain := trial.gain:
        result = f"{_change(gain.ratio)} (90% interval {_change(gain.low)} to {_change(gain.high)})"
    else:
        result = _NOT_KNOWN
    yield Text(f"Measured gain over {trial.baseline}: {result}", style="bold")
    facts = [f"Blocks so far: {trial.rule_blocks} on the rule, {trial.baseline_blocks} on {trial.baseline}."]
    if trial.on_baseline:
        facts.append(f"This round is on {trial.baseline}.")
    if trial.apps_without_counter:
        facts.append(f"It leaves out {counted(trial.apps_without_counter, 'application')} with no counter.")
    yield Text(" ".join(facts), style="dim")


def _left_out(status: Status) -> Iterator[Text]:
    for app in status.apps:
        if app.origin_note:
            yield Text(f"{app.name} takes part by itself: {app.origin_note}", style="dim")
    for job in status.jobs_left_out:
        yield Text(f"{job.name} takes no part: {job.reason}", style="dim")


def _change(ratio: float) -> str:
    return f"{ratio - 1:+z.1%}"


def _apps(status: Status) -> Table:
    gain_header, gain_cell = _gain_column(status)
    own = [gain_header] if status.step_watts else [gain_header, ">Share"]
    listing = table("Application", "State", ">Cap\nnow", ">Tasks", *own, ">Last round\ndrew/cap")
    listing.collapse_padding, listing.show_edge = True, False
    for column in listing.columns[1:]:
        column.no_wrap = True  # where room is short, only the names fold
    zones: dict[str | None, list[ZoneReport]] = {}
    for zone in status.zones:
        for name in zone.apps or [zone.app]:
            zones.setdefault(name, []).append(zone)
    for app in status.apps:
        if status.step_watts:
            state, estimates = _state_in_watts(app), [gain_cell(app)]
            favoured = (app.cap_watts or 0) >= _even_watts(app, status) + status.step_watts
        else:
            state, estimates, favoured = _state(app), [gain_cell(app), f"{app.boost_share:.0%}"], app.boosted
        listing.add_row(
            Text.assemble(app.name, (f" ({app.user})" if app.user else _ORIGINS.get(app.origin, ""), "dim")),
            state,
            _cap(zones.get(app.name, [])),
            f"{app.tasks:,.0f}" if app.has_counter else "-",
            *estimates,
            _last_round(app, zones.get(app.name, [])),
            style="bold green" if favoured else "dim" if app.stale else None,
        )
    return listing


def _gain_column(status: Status) -> tuple[str, Callable[[AppStatus], str]]:
    """There is room for one, so an estimate gives way to a measurement."""
    if status.trial:
        return ">Measured gain\n(90% interval)", _measured_gain
    if status.step_watts:
        return ">Against its\nfair share", _estimated_gain
    return ">A boost gives\n(estimated)", _speedup


def _cap(zones: Sequence[ZoneReport]) -> str:
    known = zones and all(zone.cap_known for zone in zones)
    return f"{sum(zone.cap_watts for zone in zones):.0f} W" if known else "unknown"


def _last_round(app: AppStatus, zones: Sequence[ZoneReport]) -> str:
    """The draw goes with the cap that it was under. Beside the new one it could look like a breach."""
    if app.drawn_watts is not None and app.last_cap_watts is not None:
        return f"{app.size * app.drawn_watts:.0f}/{app.size * app.last_cap_watts:.0f} W"
    drawn = [zone.power_watts for zone in zones if zone.power_watts is not None]
    return f"{sum(drawn):.0f}/? W" if drawn else "-"


def _speedup(app: AppStatus) -> str:
    if not app.known:
        return _NOT_KNOWN
    spread = (
        f" ({app.speedup_low:.1f}-{app.speedup_high:.1f})" if app.speedup_low and app.speedup_high else ""
    )
    return f"{app.speedup:.1f}x{spread}"


def _estimated_gain(app: AppStatus) -> str:
    return (
        _change(app.standing or app.realised_speedup) if app.known else _NOT_KNOWN if app.has_counter else "-"
    )


def _measured_gain(app: AppStatus) -> str:
    if gain := app.measured_gain:
        return f"{gain.ratio - 1:+z.0%} ({100 * gain.low - 100:+z.0f}..{100 * gain.high - 100:+z.0f})"
    return _NOT_KNOWN if app.has_counter else "-"


def _state(app: AppStatus) -> str:
    states = ((app.boosted, "boosted"), (app.stale, "stale"), (app.finished, "finished"), (app.idle, "idle"))
    return next((word for applies, word in states if applies), "base")


def _even_watts(app: AppStatus, status: Status) -> float:
    return app.fair_watts or status.even_watts or status.boost_watts


def _state_in_watts(app: AppStatus) -> str:
    states = (
        (app.finished, "finished"),
        (app.stale, "stale"),
        (app.origin == "package", "by itself"),
        (not app.has_counter, "no counter"),
        (app.idle, "idle"),
        (app.chosen_watts is None, "new"),
        (app.reason.endswith("min_watts"), "at minimum"),
        (app.reason.endswith("max_watts"), "at maximum"),
        (app.neighbours > 0, "sharing"),
    )
    return next((word for applies, word in states if applies), "working")


def _fleet(fleet: FleetStatus, *, in_watts: bool) -> Iterator[RenderableType]:
    contact = "" if fleet.connected else f" {fleet.host} has no lease, so this may be out of date."
    yield Text(f'Fleet "{fleet.name}", leader: {fleet.leader or "none"}.{contact}', style="bold")
    listing = table("Host", "State", ">Devices", ">Counted", "" if in_watts else "Tokens")
    for host in fleet.hosts:
        state = "gone" if not host.present else "reporting" if host.reporting else "late"
        tokens = [token for token in fleet.tokens if token.host == host.name]
        listing.add_row(
            host.name,
            "leader" if host.name == fleet.leader else state,
            str(host.packages),
            "-" if host.counted_watts is None else f"{host.counted_watts:.0f} W",
            "stranded" * any(one.stranded for one in tokens) if in_watts else ", ".join(map(_token, tokens)),
        )
    yield listing


def _token(token: TokenStatus) -> str:
    watts = f" {token.watts:.0f} W" if token.watts else ""
    return f"{token.app}{watts} on {token.zone}{' (stranded)' if token.stranded else ''}"

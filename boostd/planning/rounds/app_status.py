"""Each application's part of a decision, in numbers and in words."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from boostd.allocation.records import App, Decision, Settings
from boostd.arrays import Floats
from boostd.planning.reports import AppReport
from boostd.planning.rounds.merged_reports import JoinedApp, MergedReports
from boostd.planning.rounds.observer import Observed
from boostd.planning.rounds.reasons import reason_for_boost
from boostd.planning.rounds.stake_status import stake_fields
from boostd.planning.statuses import AppStatus
from boostd.planning.trial.trial import GainTrial

_ESTIMATES = ("speedup", "speedup_low", "speedup_high", "realised_speedup")
_PUBLISHED = ("idle", "known", "accrued", "base_value", "boost_value", "priority", "boost_share", *_ESTIMATES)


def app_statuses(
    merged: MergedReports,
    settings: Settings,
    seen: Observed,
    decision: Decision,
    trial: GainTrial | None = None,
) -> tuple[AppStatus, ...]:
    columns = {name: getattr(decision, name) for name in _PUBLISHED} | _watts(merged, decision)
    # Digits that mean nothing would be a third of what a large fleet's leader writes.
    columns |= {name: columns[name].round(6) for name in (*_ESTIMATES, "boost_share")}
    columns |= {"drawn_watts": seen.drawn_watts.round(2), "last_cap_watts": seen.cap_watts.round(2)}
    for name, column in (
        ("weight", decision.weights),
        ("standing", decision.standing),
        ("standing_low", decision.standing_low),
    ):
        if column is not None:
            columns[name] = column.round(4)
    shown = {name: np.isfinite(column) for name, column in columns.items()}
    for name in _ESTIMATES:  # a prior guides the decision, but is no figure to show
        shown[name] &= decision.known
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    masks = np.transpose(list(shown.values())).tolist()
    gains = trial.app_gains if trial else {}
    for_trial = f"{trial.baseline}, for the trial" if trial and trial.on_baseline else None
    stakes = decision.devices and stake_fields(merged, settings, decision.devices, for_trial)
    statuses = []
    for index, (joined, row) in enumerate(zip(merged.apps, rows, strict=True)):
        fields = dict(compress(zip(columns, row, strict=True), masks[index]))
        fields |= {"boosted": fields["chosen"], "cap_watts": fields["chosen_watts"]}
        fields["measured_gain"] = gains.get(joined.app.key) if joined.report.has_counter else None
        if stakes:
            fields |= stakes[index]
        else:
            reason = reason_for_boost(settings.rule, chosen=fields["chosen"], idle=fields["idle"])
            fields["reason"] = joined.barred or for_trial or reason
        statuses.append(_status(joined, fields))
    return tuple(statuses)


def _watts(merged: MergedReports, decision: Decision) -> dict[str, Any]:
    if (devices := decision.devices) is None:
        lowest_watts = np.array([joined.app.min_watts for joined in merged.apps], dtype=np.float64)
        return {
            "chosen": decision.cap_watts > lowest_watts,
            "chosen_watts": decision.cap_watts,
            "lowest_watts": lowest_watts,
        }

    def mean(watts: Floats) -> Floats:
        return merged.mean_by_app(watts).round(3)

    return {
        "chosen": merged.mean_by_app(devices.cap_watts - merged.base_watts) > 0,
        "chosen_watts": mean(devices.cap_watts),
        "lowest_watts": mean(devices.lowest_watts),
        "fair_watts": mean(devices.fair_watts),
    }


def undecided_status(host: str, report: AppReport) -> AppStatus:
    """An application that no decision has seen yet."""
    return _describe(
        App(report.name, report.weight, len(report.zones)),
        report,
        report.stale_reason,
        reason="waiting for a decision",
        known=False,
        cap_watts=report.cap_watts,
        zones=report.zones,
        hosts=[host],
        pinned=report.pinned,
    )


def _status(joined: JoinedApp, fields: Mapping[str, Any]) -> AppStatus:
    pinned = [report.pinned for _, report in joined.parts if report.pinned is not None]
    return _describe(
        joined.app,
        joined.report,
        joined.stale_reason,
        **fields,
        eligible=joined.barred is None,
        zones=[zone for _, report in joined.parts for zone in report.zones],
        hosts=[host.host for host, _ in joined.parts],
        pinned=all(pinned) if pinned else None,
    )


def _describe(app: App, report: AppReport, stale_reason: str | None, **fields: Any) -> AppStatus:
    fields.setdefault("weight", app.weight)
    return AppStatus(
        name=app.name,
        size=app.size,
        tasks=int(report.tasks) if float(report.tasks).is_integer() else report.tasks,
        has_counter=report.has_counter,
        user=report.user,
        origin=report.origin,
        origin_note=report.origin_note,
        finished=report.finished,
        stale=stale_reason is not None,
        stale_reason=stale_reason,
        **fields,
    )

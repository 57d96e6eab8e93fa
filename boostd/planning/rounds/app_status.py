"""Each application's part of a decision, in numbers and in words."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from boostd.allocation.records import App, Decision, Observation, Settings
from boostd.planning.reports import AppReport
from boostd.planning.rounds.merged_reports import JoinedApp
from boostd.planning.statuses import AppStatus, CurveStatus
from boostd.planning.trial.trial import Trial

# One host's worth. For more, the curves would be most of what a fleet's leader writes.
_MOST_CURVES = 256
_ESTIMATES = ("speedup", "speedup_low", "speedup_high", "realised_speedup")
_PUBLISHED = ("idle", "known", "accrued", "base_value", "boost_value", "priority", "boost_share", *_ESTIMATES)
# A package that draws less than this share of its cap is not being held back by it.
_UNUSED_CAP_SHARE = 0.8


def app_statuses(
    apps: Sequence[JoinedApp],
    settings: Settings,
    observation: Observation,
    decision: Decision,
    chosen_watts: Sequence[float],
    trial: Trial | None = None,
) -> tuple[AppStatus, ...]:
    columns = {name: getattr(decision, name) for name in _PUBLISHED}
    # Digits that mean nothing would be a third of what a large fleet's leader writes.
    columns |= {name: columns[name].round(6) for name in (*_ESTIMATES, "boost_share")}
    columns["drawn_watts"] = np.round(np.asarray(observation.drawn_watts), 2)
    columns["last_cap_watts"] = np.round(np.asarray(observation.cap_watts), 2)
    shown = {name: np.isfinite(column) for name, column in columns.items()}
    for name in _ESTIMATES:  # a prior guides the decision, but is no figure to show
        shown[name] &= decision.known
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    masks = np.transpose(list(shown.values())).tolist()
    with_curves = decision.curve is not None and len(apps) <= _MOST_CURVES
    curves = _curves(decision) if with_curves else [None] * len(apps)
    gains = trial.app_gains if trial else {}
    baseline_reason = f"{trial.baseline}, for the trial" if trial and trial.on_baseline else None
    statuses = []
    for index, (joined, watts, row) in enumerate(zip(apps, chosen_watts, rows, strict=True)):
        fields = dict(compress(zip(columns, row, strict=True), masks[index]))
        chosen = watts > joined.base_watts
        fields |= {"boosted": chosen, "chosen": chosen, "chosen_watts": watts, "cap_watts": watts}
        fields |= {"lowest_watts": joined.lowest_watts, "curve": curves[index]}
        fields["measured_gain"] = gains.get(joined.app.name) if joined.report.has_counter else None
        if baseline_reason and watts >= joined.lowest_watts:
            reason = baseline_reason
        elif decision.even_watts is None:
            reason = _reason_for_boost(fields, settings.rule)
        else:
            reason = _reason_for_cap(fields, joined, settings.rule, decision.even_watts[index])
        statuses.append(_status(joined, joined.barred or reason, fields))
    return tuple(statuses)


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


def _status(joined: JoinedApp, reason: str, fields: Mapping[str, Any]) -> AppStatus:
    pinned = [report.pinned for _, report in joined.parts if report.pinned is not None]
    return _describe(
        joined.app,
        joined.report,
        joined.stale_reason,
        **fields,
        reason=reason,
        eligible=joined.barred is None,
        zones=[zone for _, report in joined.parts for zone in report.zones],
        hosts=[host.host for host, _ in joined.parts],
        pinned=all(pinned) if pinned else None,
    )


def _describe(app: App, report: AppReport, stale_reason: str | None, **fields: Any) -> AppStatus:
    return AppStatus(
        name=app.name,
        weight=app.weight,
        size=app.size,
        tasks=int(report.tasks) if float(report.tasks).is_integer() else report.tasks,
        has_counter=report.has_counter,
        origin=report.origin,
        origin_note=report.origin_note,
        finished=report.finished,
        stale=stale_reason is not None,
        stale_reason=stale_reason,
        **fields,
    )


def _curves(decision: Decision) -> list[CurveStatus | None]:
    ladders = np.asarray(decision.ladder_watts)
    estimates = (decision.curve, decision.curve_low, decision.curve_high)
    speeds = np.round(np.array(estimates, dtype=np.float64), 3).tolist()
    watts, values = ladders.tolist(), np.round(np.asarray(decision.values), 6).tolist()
    even_watts = np.asarray(decision.even_watts).tolist()
    curves: list[CurveStatus | None] = []
    for index, rungs in enumerate(np.isfinite(ladders).sum(axis=1).tolist()):
        speed, low, high = (rows[index][:rungs] if decision.known[index] else None for rows in speeds)
        curves.append(
            CurveStatus(
                watts=watts[index][:rungs],
                values=values[index][:rungs],
                speed=speed,
                speed_low=low,
                speed_high=high,
                even_watts=even_watts[index],
            )
        )
    return curves


def _reason_for_boost(fields: Mapping[str, Any], rule: str) -> str:
    if fields["idle"]:
        return "idle, with a boost that nobody else can use" if fields["chosen"] else "idle"
    if rule == "round-robin":
        return "its turn" if fields["chosen"] else "not its turn"
    return "a boost is worth most here" if fields["chosen"] else "a boost is worth more elsewhere"


def _reason_for_cap(fields: Mapping[str, Any], joined: JoinedApp, rule: str, even_watts: float) -> str:
    watts, drawn_watts = fields["chosen_watts"], fields.get("drawn_watts", math.inf)
    if watts < joined.lowest_watts:
        return "the budget is too low for its minimum"
    if rule in ("even", "demand", "round-robin"):
        return {"even": "the even split", "demand": "it follows the draw", "round-robin": "by turns"}[rule]
    if watts >= joined.highest_watts:
        return "at its highest cap"
    if drawn_watts < _UNUSED_CAP_SHARE * min(watts, fields.get("last_cap_watts", watts)):
        return "it draws less than its cap"
    if math.isclose(watts, even_watts, rel_tol=0.05):
        return "about the even split"
    return "more power is worth most here" if watts > even_watts else "more power is worth more elsewhere"

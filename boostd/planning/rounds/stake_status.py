"""With `budget_watts`: what an application's status says of the groups of devices that it is on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boostd.allocation import Settings
from boostd.allocation.devices import Cause, DeviceDecision, Missing
from boostd.planning.rounds.merged_reports import JoinedApp, JoinedDevice, MergedReports
from boostd.planning.rounds.reasons import reason_for_cap, unknown_reason
from boostd.planning.statuses import CurveStatus, StakeStatus
from boostd.words import counted, kind_noun

MOST_CURVES = 512
"""One host's worth. For more, the curves would be most of what a fleet's leader writes."""
_MOST_APPS_WITH_CURVES = 256
_REASONS_IN_A_LINE = 2


def keeps_curves(decision: DeviceDecision) -> bool:
    return len(decision.main_stakes) <= _MOST_APPS_WITH_CURVES and len(decision.stake_apps) <= MOST_CURVES


def stake_fields(
    merged: MergedReports, settings: Settings, decision: DeviceDecision, for_trial: str | None
) -> list[dict[str, Any]]:
    """For each application, fields of its `AppStatus`."""
    stakes, by_app = (
        _Stakes(merged, settings, decision, for_trial),
        [[one] for one in decision.main_stakes.tolist()],
    )
    for stake, app in enumerate(decision.stake_apps.tolist()):
        if stake != by_app[app][0]:
            by_app[app].append(stake)
    return [stakes.fields(joined, own) for joined, own in zip(merged.apps, by_app, strict=True)]


class _Stakes:
    def __init__(
        self, merged: MergedReports, settings: Settings, decision: DeviceDecision, for_trial: str | None
    ) -> None:
        self._merged, self._settings, self._for_trial = merged, settings, for_trial
        self._groups, self._device_groups = decision.stake_groups.tolist(), decision.groups.tolist()
        self._causes, self._missing = decision.causes.tolist(), decision.missing.tolist()
        names, named = (
            decision.limit_names,
            np.isin(decision.causes, (Cause.LIMIT, Cause.MINIMUM_CUT, Cause.EVEN_SPLIT, Cause.DEMAND)),
        )
        self._limits = [names[index] if index else None for index in (decision.cause_limits * named).tolist()]
        self._neighbours = (np.bincount(decision.stake_groups)[decision.stake_groups] - 1).tolist()
        highest = np.zeros((2, len(decision.tops)))
        for row, watts in zip(highest, (decision.cap_watts, decision.even_watts), strict=True):
            np.maximum.at(row, decision.groups, watts)
        self._chosen_watts, even_watts = highest.round(3).tolist()
        self._curves = self._all_curves(decision, even_watts) if keeps_curves(decision) else None

    def fields(self, joined: JoinedApp, stakes: Sequence[int]) -> dict[str, Any]:
        """The main stake comes first."""
        app, main = joined.app, stakes[0]
        fields = {
            "parts": tuple(round(part, 3) for part in app.parts),
            "neighbours": max(self._neighbours[stake] for stake in stakes),
            "max_slowdown": self._settings.max_slowdown if app.max_slowdown is None else app.max_slowdown,
            "limit": next(filter(None, (self._limits[stake] for stake in stakes)), None),
            "unknown_reason": unknown_reason(Missing(min(self._missing[stake] for stake in stakes)), joined),
            "curve": self._curves and self._curves[main],
        }
        if len(stakes) == 1:
            return fields | {"reason": self._reason(joined, main)}
        fields["stakes"] = statuses = tuple(self._status(joined, stake) for stake in stakes)
        return fields | {"reason": _summary(statuses)}

    def _devices(self, joined: JoinedApp, stake: int) -> list[JoinedDevice]:
        group = self._groups[stake]
        return [self._merged.devices[n] for n in joined.devices if self._device_groups[n] == group]

    def _reason(self, joined: JoinedApp, stake: int) -> str:
        cause = Cause(self._causes[stake])
        if cause == Cause.HELD and (why := joined.barred or self._devices(joined, stake)[0].held):
            return why
        reason = reason_for_cap(cause, self._limits[stake], self._settings.rule, self._for_trial)
        return (
            f"{joined.barred}; its cap is for its neighbours"
            if joined.barred and self._neighbours[stake]
            else reason
        )

    def _status(self, joined: JoinedApp, stake: int) -> StakeStatus:
        group, devices = self._groups[stake], self._devices(joined, stake)
        return StakeStatus(
            group=group,
            kind=devices[0].device.kind,
            zones=tuple(one.zone for one in devices),
            chosen_watts=self._chosen_watts[group],
            reason=self._reason(joined, stake),
            curve=self._curves[stake] if self._curves else None,
        )

    def _all_curves(self, decision: DeviceDecision, even_watts: Sequence[float]) -> list[CurveStatus]:
        speeds, values = (
            decision.speeds().round(3).tolist(),
            decision.offer.values.astype(float).round(6).tolist(),
        )
        watts, tops, curves = decision.rung_watts.tolist(), decision.tops.tolist(), []
        for stake, group in enumerate(self._groups):
            rungs, is_known = tops[group] + 1, self._missing[stake] == Missing.NOTHING
            low, speed, high = (rows[stake][:rungs] if is_known else None for rows in speeds)
            curves.append(
                CurveStatus(
                    watts=watts[group][:rungs],
                    values=values[stake][:rungs],
                    speed=speed,
                    speed_low=low,
                    speed_high=high,
                    even_watts=even_watts[group],
                    chosen_watts=self._chosen_watts[group],
                )
            )
        return curves


def _summary(stakes: Sequence[StakeStatus]) -> str:
    """The status gives a mean cap, so each reason goes with the cap that it is for."""
    if len({stake.reason for stake in stakes}) == 1 and len({stake.kind for stake in stakes}) == 1:
        return stakes[0].reason
    first_of_kinds = list({stake.kind: stake for stake in reversed(stakes)}.values())[::-1]
    shown = first_of_kinds if len(first_of_kinds) > 1 else stakes[:_REASONS_IN_A_LINE]
    return "; ".join(
        f"{counted(len(stake.zones), kind_noun(stake.kind))} at {stake.chosen_watts:.0f} W: {stake.reason}"
        for stake in shown
    )

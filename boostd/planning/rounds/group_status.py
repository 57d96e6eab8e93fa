"""The groups of devices in a round's record. With the applications' curves, they give its matrix."""

import numpy as np

from boostd.allocation import Decision
from boostd.choice import Limits
from boostd.planning.rounds.merged_reports import MergedReports
from boostd.planning.rounds.stake_status import keeps_curves
from boostd.planning.statuses import GroupStatus, RoundRecord


def with_groups(record: RoundRecord, merged: MergedReports, decision: Decision) -> RoundRecord:
    if (devices := decision.devices) is None or not keeps_curves(devices):
        return record
    offer, groups = devices.offer, []
    assert isinstance(offer.limits, Limits)
    assert offer.tops is not None
    assert offer.cost_limits is not None
    cost_groups = np.arange(len(offer.tops)) if offer.cost_groups is None else offer.cost_groups
    for group, top in enumerate(offer.tops.tolist()):
        numbers, rows = np.flatnonzero(devices.groups == group), np.flatnonzero(cost_groups == group).tolist()
        own = [merged.devices[number] for number in numbers.tolist()]
        groups.append(
            GroupStatus(
                kind=own[0].device.kind,
                apps=tuple(decision.names[app] for app in devices.stake_apps[devices.stake_groups == group]),
                hosts=tuple(one.device.host for one in own),
                zones=tuple(one.zone for one in own),
                chosen_watts=devices.cap_watts[numbers].round(3).tolist(),
                rung=None if devices.rungs is None else int(devices.rungs[group]),
                steps={int(offer.cost_limits[row]): offer.costs[row, : top + 1].tolist() for row in rows},
            )
        )
    steps, parents = tuple(offer.limits.capacities.tolist()), tuple(offer.limits.parents.tolist())
    return record.model_copy(update={"groups": tuple(groups), "limit_steps": steps, "limit_parents": parents})

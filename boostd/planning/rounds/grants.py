"""From a decision to the caps that are to be set, and to the minimums that they do not meet."""

import numpy as np

from boostd.allocation import Decision
from boostd.allocation.devices import Cause
from boostd.errors import Fault
from boostd.planning.facts import Grant
from boostd.planning.rounds.merged_reports import MergedReports


def grants(merged: MergedReports, decision: Decision) -> list[Grant]:
    """One for each group, or with two rungs for each application. Whoever has had least comes first."""
    served = decision.boost_share / [joined.app.weight for joined in merged.apps]
    ids, devices = [(one.device.host, one.zone) for one in merged.devices], decision.devices
    if devices is None:
        caps = decision.cap_watts.tolist()
        found = [{ids[n]: watts for n in one.devices} for one, watts in zip(merged.apps, caps, strict=True)]
    else:
        found = [{} for _ in devices.tops]
        for device, group, watts in zip(
            ids, devices.groups.tolist(), devices.cap_watts.tolist(), strict=True
        ):
            found[group][device] = watts
        by_stake, served = served[devices.stake_apps], np.full(len(found), np.inf)
        np.minimum.at(served, devices.stake_groups, by_stake)
    return [found[index] for index in served.argsort(kind="stable").tolist()]


def cut_minimums(merged: MergedReports, decision: Decision) -> list[Fault]:
    if (devices := decision.devices) is None:
        return []
    faults = {}
    for stake in np.flatnonzero(devices.causes == Cause.MINIMUM_CUT).tolist():
        app, limit = merged.apps[devices.stake_apps[stake]].app, devices.cause_limits[stake]
        what = f'the limit "{devices.limit_names[limit]}"' if limit else "the budget in force"
        if app.min_watts:
            message = f"{what} is too low for its min_watts. It gets what there is."
            faults[app.name] = Fault("budget", f'app "{app.name}"', message, "warning")
    return list(faults.values())

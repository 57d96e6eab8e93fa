"""The one plan. It never refuses: it does the best that fits, and names what does not."""

import math
from collections.abc import Iterator
from dataclasses import replace

from boostd.errors import Fault
from boostd.planning.budget import TOLERANCE_WATTS
from boostd.planning.facts import Facts, Grant, Plan
from boostd.planning.reports import HostReport
from boostd.planning.round_decider import RoundDecider

_KEEPS_ITS_BASE = (
    "the budget has no room for its new base_watts, so it keeps the old. Raise the budget, or lower that."
)


def make_plan(facts: Facts, decider: RoundDecider) -> Plan:
    """Watts go first to what cannot be lowered, then to higher bases, then to minimums, then to the rule.

    `decider` is the memory of earlier rounds, and the only thing that changes.
    """
    least = facts.tree.totals({name: host.least for name, host in facts.hosts.items()})
    spare_watts = [
        watts - taken for watts, taken in zip((facts.budget_watts, *facts.limit_watts), least, strict=True)
    ]
    raised, faults = set(), []
    waiting = {name: host.base_raise for name, host in facts.hosts.items() if host.base_raise is not None}
    for name, cost_watts in sorted(waiting.items()):
        if all(cost_watts <= spare_watts[index] + TOLERANCE_WATTS for index in facts.tree.above(name)):
            for index in facts.tree.above(name):
                spare_watts[index] -= cost_watts
            raised.add(name)
        else:
            faults.append(Fault("budget", f"host {name}", _KEEPS_ITS_BASE))
    plan = decider.decide(facts, [max(0.0, watts) for watts in spare_watts])
    return replace(plan, faults=[*faults, *plan.faults], raised_bases=raised)


def shed(report: HostReport, budget_watts: float, step_watts: float) -> Iterator[Grant]:
    """Fit one host's caps into less between two rounds, with no new decision.

    All lose alike what they have above their minimums, and only then do the minimums shrink.
    """
    base_watts, sizes = report.base_watts or 0, [len(app.zones) for app in report.apps]
    spare_watts = budget_watts - sum(base_watts + zone.stuck_watts for zone in report.zones)
    highest = [app.cap_watts or base_watts for app in report.apps]
    lowest = [
        min(cap, max(base_watts, a.min_watts or 0)) for a, cap in zip(report.apps, highest, strict=True)
    ]
    caps = [base_watts] * len(sizes)
    for ends, step in ((lowest, 1.0), (highest, step_watts)):
        wanted = sum(size * (end - cap) for size, end, cap in zip(sizes, ends, caps, strict=True))
        kept = max(0.0, spare_watts) / wanted if wanted > max(0.0, spare_watts) else 1.0
        for share in (kept, 1.0):  # rounding leaves steps over, and whoever comes first gets them
            for index, (size, end) in enumerate(zip(sizes, ends, strict=True)):
                gain = min(share * (end - caps[index]), max(0.0, spare_watts) / size + TOLERANCE_WATTS)
                gain = end - caps[index] if gain >= end - caps[index] else math.floor(gain / step) * step
                caps[index], spare_watts = caps[index] + gain, spare_watts - gain * size
    for app, watts in zip(report.apps, caps, strict=True):
        yield {(report.host, zone): watts for zone in app.zones}

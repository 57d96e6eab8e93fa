"""The one plan. It never refuses: it does the best that fits, and names what does not."""

import math
from collections.abc import Iterator
from dataclasses import replace

from boostd.errors import Fault
from boostd.planning.facts import Facts, Grant, Plan
from boostd.planning.limit_tree import TOLERANCE_WATTS, Ceilings, Spare
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider

_KEEPS_ITS_BASE = (
    "there is no room for its new base_watts, so it keeps the old. Raise its limits, or lower that."
)


def make_plan(facts: Facts, decider: RoundDecider) -> Plan:
    """Watts go first to what cannot be lowered, then to higher bases, then to minimums, then to the rule.

    `decider` is the memory of earlier rounds, and the only thing that changes.
    """
    ceilings = Ceilings([facts.budget_watts, *facts.limit_watts], facts.tree)
    spare = Spare(ceilings, {name: host.least for name, host in facts.hosts.items()})
    raised, faults = set(), []
    waiting = {name: host.base_raise for name, host in facts.hosts.items() if host.base_raise is not None}
    for name, cost_watts in sorted(waiting.items()):
        if spare.take([(name, cost_watts)]):
            raised.add(name)
        else:
            faults.append(Fault("budget", f"host {name}", _KEEPS_ITS_BASE))
    plan = decider.decide(facts, spare.watts)
    return replace(plan, faults=[*faults, *plan.faults], raised_bases=raised)


def shed(report: HostReport, budget_watts: float, step_watts: float) -> Iterator[Grant]:
    """Fit one host's caps into less between two rounds, with no new decision.

    All lose alike what they have above their minimums, and only then do the minimums shrink.
    """
    zones = [zone for zone in report.zones if not zone.stuck_watts]
    users: dict[str, list[AppReport]] = {zone.name: [] for zone in report.zones}
    for app in report.apps:
        for name in app.zones:
            users[name].append(app)
    groups: dict[tuple[object, ...], list[str]] = {}
    ends: dict[tuple[object, ...], tuple[float, float, float]] = {}
    for zone in zones:
        base = report.base_of(zone)
        highest = max(base, zone.cap_watts)
        lowest = min(highest, max([base, *(app.min_watts or 0 for app in users[zone.name])]))
        groups.setdefault(key := (*(app.name for app in users[zone.name]), base, highest), []).append(
            zone.name
        )
        ends[key] = base, lowest, highest
    caps = {key: base for key, (base, _, _) in ends.items()}
    spare_watts = max(
        0.0, budget_watts - sum(report.base_of(zone) + zone.stuck_watts for zone in report.zones)
    )
    for end, step in ((1, 1.0), (2, step_watts)):
        wanted = sum(len(groups[key]) * (ends[key][end] - caps[key]) for key in groups)
        # Rounding leaves steps over, and whoever comes first gets them.
        for share in (spare_watts / wanted if wanted > spare_watts else 1.0, 1.0):
            for key, names in groups.items():
                lacking = ends[key][end] - caps[key]
                gain = min(share * lacking, spare_watts / len(names) + TOLERANCE_WATTS / 100)
                gain = lacking if gain >= lacking else math.floor(gain / step) * step
                caps[key], spare_watts = caps[key] + gain, max(0.0, spare_watts - gain * len(names))
    for key, names in groups.items():
        yield {(report.host, name): caps[key] for name in names}

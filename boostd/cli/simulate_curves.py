"""The half of `boostd simulate` that plays curves at any wattage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from boostd.allocation import Settings
from boostd.cli.common.output import console, print_json, table, warn
from boostd.formats import read_curves
from boostd.lab import curves
from boostd.lab.curves import CurveRun, CurveScenario, SimulatedRoom
from boostd.words import counted

_EVEN, _DEMAND, _TWO_LEVELS, _ORACLE = "(even)", "(demand)", "(two levels)", "(oracle)"
_MOST_LISTED = 40
_LEGEND = (
    "A speed is 1 at the highest caps, and the score is their geometric mean, weighted by size. Even puts "
    "every device equally far up its range. Demand moves watts away from devices that leave them unused. "
    "The oracle is linear-greedy, told each coming round's true curves. The share is 0 at even's score and 1 "
    "at the oracle's; there is none where the oracle gains next to nothing."
)
_TWO_LEVELS_LEGEND = " Two levels boosts from the lowest cap to the highest."


@dataclass(frozen=True)
class Comparison:
    scenario: CurveScenario
    informed: bool
    runs: Mapping[str, CurveRun]
    """By rule. The first is the one to show in detail."""
    yardsticks: Mapping[str, CurveRun]

    def share(self, run: CurveRun) -> float | None:
        return run.share(self.yardsticks[_EVEN], self.yardsticks[_ORACLE])

    def to_plot(self) -> dict[str, CurveRun]:
        rule = next(iter(self.runs))
        return {rule: self.runs[rule], **{name: self.yardsticks[name] for name in (_DEMAND, _ORACLE)}}


def room_to_play(
    shape: str | None, path: Path | None, kind: str | None, apps: int | None, seed: int, seconds: float
) -> SimulatedRoom:
    listed = None if path is None else read_curves(path)
    if shape is None:
        room = curves.one_each(
            listed or curves.generate(kind or "phased", apps or 12, seed, vary_range=False)
        )
    else:
        room = curves.make_room(shape, seed, seconds, listed, kind)
        console(stderr=True).print(f"The shape {shape}: {curves.SHAPES[shape]}. --seed picks another room.")
    if listed is None:
        console(stderr=True).print(
            "These curves are generated, in the shapes of published sweeps. None was measured."
        )
    return room


def compare(
    scenario: CurveScenario, settings: Settings, rules: Sequence[str], *, informed: bool
) -> Comparison:
    if scenario.budget_watts >= (most_watts := scenario.room.boost_watts.sum()):
        warn(
            f"every device gets the highest cap, whatever the rule. Give --budget-watts under {most_watts:g}."
        )
    with console(stderr=True).status("Simulating"):
        runs = {
            name: curves.simulate(scenario, replace(settings, rule=name), informed=informed) for name in rules
        }
        yardsticks = {_EVEN: curves.even(scenario), _DEMAND: curves.demand(scenario)}
        if scenario.room.is_one_each:
            yardsticks[_TWO_LEVELS] = curves.two_levels(scenario)
        yardsticks[_ORACLE] = curves.oracle(scenario)
    return Comparison(scenario, informed, runs, yardsticks)


def print_as_json(comparison: Comparison) -> None:
    (rule, run), scenario = next(iter(comparison.runs.items())), comparison.scenario
    names, room, yardsticks = scenario.names, scenario.room, comparison.yardsticks
    even, demand = yardsticks[_EVEN], yardsticks[_DEMAND]
    worst_off, worst_ratio = run.worst_off(even)
    capped = names if room.is_one_each else [f"{device.host}/{device.name}" for device in room.devices]
    print_json(
        {
            "rule": rule,
            "informed": comparison.informed,
            "budget_watts": scenario.budget_watts,
            "score": run.score,
            "even_score": even.score,
            "demand_score": demand.score,
            "two_level_score": yardsticks[_TWO_LEVELS].score if room.is_one_each else None,
            "oracle_score": yardsticks[_ORACLE].score,
            "share": comparison.share(run),
            "moved_share": run.moved_share,
            "worst_off": names[worst_off],
            "worst_off_ratio": worst_ratio,
            "demand_worst_off_ratio": demand.worst_off(even)[1],
            "sizes": dict(zip(names, scenario.sizes.tolist(), strict=True)),
            "speeds": dict(zip(names, run.speedups.tolist(), strict=True)),
            "even_speeds": dict(zip(names, even.speedups.tolist(), strict=True)),
            "caps": [dict(zip(capped, row, strict=True)) for row in run.cap_watts.tolist()],
        }
    )


def print_as_tables(comparison: Comparison) -> None:
    scenario, even, out = comparison.scenario, comparison.yardsticks[_EVEN], console()
    out.print(_heading(comparison))
    if len(comparison.runs) == 1:
        _print_apps(scenario, next(iter(comparison.runs.values())), even)
    rules = table("rule", ">score", ">over even", ">share", ">caps moved", "worst-off app", ">over even")
    for name, run in sorted({**comparison.runs, **comparison.yardsticks}.items(), key=lambda e: -e[1].score):
        share, (worst_off, ratio) = comparison.share(run), run.worst_off(even)
        rules.add_row(
            name,
            f"{run.score:.4f}",
            f"{run.score / even.score - 1:+.1%}",
            "-" if share is None else f"{share:.2f}",
            f"{run.moved_share:.0%}",
            *(("-", "-") if run is even else (scenario.names[worst_off], f"{ratio - 1:+.1%}")),
        )
    out.print(rules)
    out.print(_LEGEND + _TWO_LEVELS_LEGEND * scenario.room.is_one_each)


def _print_apps(scenario: CurveScenario, run: CurveRun, even: CurveRun) -> None:
    ratios, room = run.speedups / even.speedups, scenario.room
    ran = room.running_at(scenario.round_seconds * np.arange(scenario.rounds))
    cap_sums = (room.job_means(run.cap_watts) * ran).sum(axis=0)
    listed = np.flatnonzero(ran.any(axis=0))
    if len(listed) > _MOST_LISTED and not room.is_one_each:
        console().print(f"The {_MOST_LISTED} worst off of {len(listed):,}; --json gives them all.")
        listed = listed[ratios[listed].argsort()[:_MOST_LISTED]]
    apps = table("app", ">size", ">speed", ">with even", ">over even", ">mean cap, W")
    for index in listed:
        apps.add_row(
            scenario.names[index],
            f"{scenario.sizes[index]:.2f}",
            f"{run.speedups[index]:.3f}",
            f"{even.speedups[index]:.3f}",
            f"{ratios[index] - 1:+.1%}",
            f"{cap_sums[index] / ran[:, index].sum():.0f}",
        )
    console().print(apps)


def _heading(comparison: Comparison) -> str:
    scenario, room = comparison.scenario, comparison.scenario.room
    details = [
        f"{counted(len(room.jobs), 'application')} on {room.devices_in_words}",
        f"{scenario.budget_watts:,g} W"
        + (f" and {counted(len(room.limits), 'limit')}" if room.limits else ""),
        f"caps from {room.base_watts.min():g} to {room.boost_watts.max():g} W",
        f"steps of {scenario.step_watts:g} W",
        f"{scenario.rounds:,} rounds of {scenario.round_seconds:g} s",
        "informed by the curves" if comparison.informed else "blind",
        f"{scenario.reporting or 'no'} counts",
    ]
    if scenario.speed_noise:
        details.append(f"{scenario.speed_noise:.0%} noise in a second's progress")
    if scenario.wait_seconds:
        details.append(f"a wait of {scenario.wait_seconds:g} s before each raise")
    return f"Simulated: {', '.join(details)}."

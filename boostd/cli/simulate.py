"""`boostd simulate`: the daemon's allocator against simulated applications, in virtual time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, TypeVar, get_args

import numpy as np
import typer

from boostd import formats
from boostd.allocation import BASELINE_RULES, Settings, Utility
from boostd.choice import RULE_NAMES, Update
from boostd.cli import simulate_curves
from boostd.cli.common.output import JsonFlag, console, print_json, table, warn
from boostd.errors import InputError, needs_extra
from boostd.lab import curves, scenarios
from boostd.lab.bundled import table1_label, table1_profiles
from boostd.lab.simulation import REPORTINGS, Run, Scenario, oracle, round_robin, simulate
from boostd.lab.simulation.loop import check_length

_MOST_GENERATED = 10_000
_USUAL_BUDGET_HEIGHT = 1 / 3
_LEGEND = (
    "The score is the geometric mean of the speed-ups. The share is 0 at round-robin's score and 1 at that "
    "of an oracle: linear-greedy, told every true gain."
)
_Word = TypeVar("_Word", bound=str)


@dataclass(frozen=True)
class _Results:
    scenario: Scenario
    informed: bool
    runs: Mapping[str, Run]
    turns: Run
    foresight: Run


def command(
    profile: Annotated[
        Path | None,
        typer.Argument(
            help="A CSV of profiles; of curves with --budget-watts or --shape. Or else bundled ones."
        ),
    ] = None,
    rule: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(RULE_NAMES)}. Without it, they are compared.")
    ] = None,
    rounds: Annotated[int, typer.Option(help="Rounds to play.")] = Scenario.rounds,
    round_seconds: Annotated[
        float | None, typer.Option(help="The length of a round.", show_default="1; 5 with --shape")
    ] = None,
    boosts: Annotated[int, typer.Option(min=0, help="Boosts a round.")] = Scenario.boosts,
    informed: Annotated[
        bool, typer.Option("--informed", help="Give the allocator the profiles, not only the counts.")
    ] = False,
    utility: Annotated[str, typer.Option(help="work, or tasks as in the paper.")] = Settings.utility,
    half_life_seconds: Annotated[
        float, typer.Option(help="Of accrued utility; 0 never forgets.")
    ] = Settings.half_life_seconds,
    counts: Annotated[str, typer.Option(help=f"How counts arrive: {', '.join(REPORTINGS)}.")] = "prompt",
    generate: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help=f"Generate profiles: {', '.join(scenarios.KINDS)}. Or curves: {', '.join(curves.KINDS)}.",
        ),
    ] = None,
    apps: Annotated[
        int | None, typer.Option(min=1, max=_MOST_GENERATED, help="How many to generate.", show_default="12")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For all that is generated or random.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Draw the caps over time: .png, .svg or .pdf.")] = None,
    as_json: JsonFlag = False,
    budget_watts: Annotated[
        float | None, typer.Option(help="Play curves at any wattage, with this much for all the packages.")
    ] = None,
    step_watts: Annotated[
        float, typer.Option(help="With --budget-watts: between two caps.")
    ] = Settings.step_watts,
    no_counts: Annotated[
        bool, typer.Option("--no-counts", help="With --budget-watts: show the allocator only the draws.")
    ] = False,
    wait_seconds: Annotated[
        float | None,
        typer.Option(
            help="With --budget-watts: the wait before each raise.",
            show_default="0; the daemon's with --shape",
        ),
    ] = None,
    shape: Annotated[
        str | None,
        typer.Option(help=f"Play jobs of a real shape, with noise and the wait: {', '.join(curves.SHAPES)}."),
    ] = None,
) -> None:
    """Run the daemon's allocator on simulated applications, and see what it gains over simpler ways."""
    in_watts = budget_watts is not None or shape is not None
    if rule is not None:
        _one_of("--rule", rule, (*RULE_NAMES, *BASELINE_RULES) if in_watts else RULE_NAMES)
    if round_seconds is None:
        round_seconds = Scenario.round_seconds if shape is None else Settings.round_seconds
    utilities: tuple[Utility, ...] = get_args(Utility)
    settings = Settings(
        utility=_one_of("--utility", utility, utilities), half_life_seconds=half_life_seconds, seed=seed
    )
    reporting = _one_of("--counts", counts, REPORTINGS)
    if plot is not None:
        with needs_extra("lab"):
            from boostd.lab.simulation.plot import check_destination, plot_boosts, plot_caps
        check_destination(plot)
    _check_source(profile, generate, apps, shape)
    _check_budget(boosts, budget_watts, shape)
    # Update solves a program over its whole sample every round, which takes minutes.
    rules = [name for name in RULE_NAMES if name != Update.name] if rule is None else [rule]

    if in_watts:
        check_length(rounds, round_seconds, 1)
        room = simulate_curves.room_to_play(shape, profile, generate, apps, seed, rounds * round_seconds)
        played = curves.CurveScenario(
            room,
            room.budget_watts(_USUAL_BUDGET_HEIGHT) if budget_watts is None else budget_watts,
            step_watts,
            rounds,
            round_seconds,
            None if no_counts else reporting,
            wait_seconds or 0.0,
            seed=seed,
        )
        if shape is not None:
            played = played.with_noise_and_wait(wait_seconds)
        rules = rules[:1] if as_json or shape else rules
        comparison = simulate_curves.compare(played, settings, rules, informed=informed)
        (simulate_curves.print_as_json if as_json else simulate_curves.print_as_tables)(comparison)
        if plot is not None:
            plot_caps(comparison.to_plot(), played, plot)
        return
    if no_counts or wait_seconds or step_watts != Settings.step_watts:
        raise InputError("--step-watts, --no-counts and --wait-seconds are for curves. Add --budget-watts.")

    profiles = _profiles(profile, generate, apps, seed)
    scenario = Scenario(profiles, rounds, round_seconds, boosts, reporting, seed)
    if boosts >= len(profiles):
        warn(f"every application gets a boost, whatever the rule. Give --boosts under {len(profiles)}.")

    with console(stderr=True).status("Simulating"):
        runs = {name: simulate(scenario, replace(settings, rule=name), informed=informed) for name in rules}
        turns = runs.get("round-robin") or round_robin(scenario)
        results = _Results(scenario, informed, runs, turns, oracle(scenario))

    if as_json:
        bodies = {name: _body(results, name) for name in runs}
        print_json({"rules": bodies} if rule is None else bodies[rule])
    elif rule is None:
        _print_comparison(results)
    else:
        _print_one(results, rule)
    if plot is not None:
        plot_boosts(runs, scenario.names, plot)


def _one_of(flag: str, given: str, known: Sequence[_Word]) -> _Word:
    for word in known:
        if word == given:
            return word
    raise InputError(f'{flag} "{given}" is not known. Choose one of: {", ".join(known)}.')


def _check_source(profile: Path | None, generate: str | None, apps: int | None, shape: str | None) -> None:
    if apps is not None and shape is not None:
        raise InputError("--shape and --apps both say how many jobs there are. Give one of them.")
    if profile is not None and generate is not None:
        raise InputError(f"{profile} and --generate both say what to simulate. Give one of them.")
    if apps is not None and generate is None:
        raise InputError("--apps is the number of applications to generate. Add --generate, or leave it out.")


def _check_budget(boosts: int, budget_watts: float | None, shape: str | None) -> None:
    if boosts != Scenario.boosts and (budget_watts is not None or shape is not None):
        other = "--shape" if budget_watts is None else "--budget-watts"
        raise InputError(f"--boosts and {other} both give the budget. Give one of them.")


def _profiles(path: Path | None, kind: str | None, apps: int | None, seed: int) -> Sequence[formats.Profile]:
    if kind is not None:
        return scenarios.generate(kind, apps or 12, seed)
    if path is None:
        console(stderr=True).print(f"The bundled Table 1 profiles. {table1_label()}.")
        return table1_profiles()
    return formats.read_profiles(path)


def _body(results: _Results, rule: str) -> dict[str, object]:
    run, names = results.runs[rule], results.scenario.names
    return {
        "rule": rule,
        "informed": results.informed,
        "score": run.score,
        "round_robin_score": results.turns.score,
        "oracle_score": results.foresight.score,
        "share": run.share(results.turns, results.foresight),
        "worst_off": names[run.speedups.argmin()],
        "speedups": dict(zip(names, run.speedups.tolist(), strict=True)),
        "choices": [[names[index] for index in np.flatnonzero(row)] for row in run.boosted],
    }


def _print_one(results: _Results, rule: str) -> None:
    run = results.runs[rule]
    last = run.last_decision
    assert last is not None, "the allocator made this run"
    rows = table(
        "app", ">speed-up", ">with round-robin", ">boosted", ">a boost's speed-up, last estimate (80%)"
    )
    for index, name in enumerate(results.scenario.names):
        rows.add_row(
            name,
            f"{run.speedups[index]:.3f}",
            f"{results.turns.speedups[index]:.3f}",
            f"{run.boosted[:, index].mean():.1%}",
            f"{last.speedup[index]:.2f} ({last.speedup_low[index]:.2f} to {last.speedup_high[index]:.2f})",
        )
    out = console()
    out.print(_heading(results), rows)
    out.print(
        f"{rule}: score {run.score:.4f}, share {_share(results, run)} "
        f"(round-robin {results.turns.score:.4f}, oracle {results.foresight.score:.4f})"
    )
    out.print(_LEGEND)


def _print_comparison(results: _Results) -> None:
    rows = table("rule", ">score", ">over round-robin", ">share", "worst-off app", ">its speed-up")
    ranked = sorted(results.runs.items(), key=lambda entry: -entry[1].score)
    for name, run in [("(oracle)", results.foresight), *ranked]:
        rows.add_row(
            name,
            f"{run.score:.4f}",
            f"{run.score / results.turns.score - 1:+.1%}",
            _share(results, run),
            results.scenario.names[run.speedups.argmin()],
            f"{run.speedups.min():.3f}",
        )
    out = console()
    out.print(_heading(results), rows)
    out.print(_LEGEND)
    out.print("The rule update is slow, so it runs only with --rule update.")


def _heading(results: _Results) -> str:
    scenario, sight = results.scenario, "informed by the profiles" if results.informed else "blind"
    return (
        f"Simulated: {len(scenario.profiles):,} applications, {scenario.boosts:,} boosts, "
        f"{scenario.rounds:,} rounds of {scenario.round_seconds:g} s, {sight}."
    )


def _share(results: _Results, run: Run) -> str:
    share = run.share(results.turns, results.foresight)
    return "-" if share is None else f"{share:.2f}"

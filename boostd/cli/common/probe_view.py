"""What `boostd probe` prints. Its plan and progress go to standard error."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from boostd.cli.common.output import console, table
from boostd.power import OriginalLimitsFile
from boostd.power.probe.advice import Advice
from boostd.power.probe.caps import ProbeCaps
from boostd.power.probe.record import Probe
from boostd.power.probe.steps import LOWEST_CAP_WATTS, STEPS, Step
from boostd.words import listed

SIMULATED = "This machine is SIMULATED: the zones are not the kernel's, and no figure is of real hardware."


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def show_plan(caps: ProbeCaps, file: OriginalLimitsFile, seconds: float, load: bool) -> None:
    say(f"For about {seconds:g} s, boostd will probe {listed(caps.names)}. It will:")
    say("  - keep all their CPUs busy" if load else "  - add no load, and measure what is running")
    if len(caps.loadable) < len(caps.names):
        say("  - put no load on a GPU, but measure what runs on it, down to the lowest limit that it accepts")
    say(f"  - step their caps between the original limits and {LOWEST_CAP_WATTS} W, slowing all that runs")
    say("  - be outside any budget meanwhile: all of them may draw their original limits at once")
    say("  - put every limit back as it is now, also after Ctrl-C")
    if caps.left_capped:
        to_base = file.command("--to base --managed-only")
        say(f"boostd had left {listed(caps.left_capped)} capped. If the probe is killed, run {to_base}.")
        say(f"For the original limits instead, run {file.command('--to original')}.")
    else:
        say(f"If the probe is killed, run {file.command('--to original')}.")


def show_step(number: int, title: str, steps: Mapping[str, Step]) -> None:
    caps = _span(step.cap_watts for step in steps.values())
    drawn = _span(step.draw.watts for step in steps.values() if step.draw)
    say(f"Step {number} of {STEPS}, {title}: capped at {caps} W, drew {drawn} W")


def show_findings(probe: Probe) -> None:
    headers = (
        "Device" if probe.gpus else "Package",
        "Cap holds",
        ">Floor W",
        ">Most W",
        ">Limit W",
        ">Settles within s",
    )
    listing = table(*headers, title=f"SIMULATED {headers[0].lower()}s" if probe.simulated else None)
    for one in probe.devices:
        figures = (one.floor_watts, one.most_watts, one.limit_watts, one.settle_seconds)
        holds = {True: "yes", False: "NO", None: "unknown"}[one.holds]
        listing.add_row(one.name, holds, *("unknown" if value is None else f"{value:g}" for value in figures))
    console().print(listing)
    names_by_note: dict[str, list[str]] = {}
    for one in probe.devices:
        for note in one.notes:
            names_by_note.setdefault(note, []).append(one.name)
    for note, names in names_by_note.items():
        print(f"{listed(names)}: {note}")


def show_advice(probe: Probe, advice: Advice | None) -> None:
    if any(one.holds for one in probe.devices):
        print('Levels that are "auto" on this host go by these findings from the next start.')
    if not probe.packages:
        return
    if advice is None:
        print(f"There are no config lines to give: {why_no_advice(probe, advice)}.")
        return
    if len(advice.packages) < len(probe.packages):
        print(f"These lines are for {listed(advice.packages)} alone.")
    print("The config lines to use:\n\n[power]")
    for key, value in advice.keys.items():
        print(f"{key} = {value:g}")
    least_watts, most_watts = advice.budget_range_watts
    print(f"# budget_watts makes sense from {least_watts} to {most_watts} for this host's packages")


def why_no_advice(probe: Probe, advice: Advice | None) -> str:
    """Why some package, or all, are not covered."""
    if not probe.packages:
        return "the probe measured no package"
    if advice:
        unknown = [one.name for one in probe.packages if one.name not in advice.packages]
    else:
        unknown = [one.name for one in probe.packages if not (one.holds and one.settle_seconds)]
    if unknown:
        return f"the probe found no cap that holds and settles on {listed(unknown)}"
    return "less than step_watts lies between the highest floor and the lowest limit"


def as_json(probe: Probe, advice: Advice | None) -> dict[str, Any]:
    budget_range = advice and advice.budget_range_watts
    return {**asdict(probe), "config": advice and advice.keys, "budget_range_watts": budget_range}


def _span(values: Iterable[float]) -> str:
    rounded = sorted({round(value) for value in values})
    return f"{rounded[0]} to {rounded[-1]}" if len(rounded) > 1 else str(rounded[0])

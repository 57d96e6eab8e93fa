"""What a demo shows while it runs, and when it ends."""

import threading
import time
from collections.abc import Callable

import numpy as np
from rich.console import Group
from rich.live import Live
from rich.text import Text

from boostd.arrays import Floats
from boostd.cli.common.output import console, table
from boostd.cli.common.status_view import status_view
from boostd.daemon.snapshot import Status
from boostd.lab.demo.curve_apps import CurveOutcome
from boostd.lab.demo.setup import DemoSetup
from boostd.lab.demo.simulated_apps import DemoOutcome

_REFRESH_SECONDS = 0.5
_LINE_SECONDS = 5
_LOOK_SECONDS = 0.05
_INFORMED = (
    "The daemon had each application's exact profile, and so knew which stretches gain most. With --blind it "
    "has only task counts, and must learn that as each job repeats."
)
_BLIND = (
    "The daemon had only task counts, and learnt which stretches gain most as each job repeated. These jobs "
    "repeat exactly; for ones that vary, try `boostd simulate --generate staged-varying`."
)


def watch(status: Callable[[], Status], url: str, is_over: Callable[[], bool], stop: threading.Event) -> None:
    """A live table on a terminal. Elsewhere, a line now and then and the last table."""
    out = console()
    if not out.is_terminal:
        print(f"Status page: {url}", flush=True)
    heading = Text(f"Status page: {url}   Ctrl-C ends the demo.", style="bold")
    show_at = 0.0
    with Live(console=out, auto_refresh=False, transient=True) as live:
        while not is_over() and not stop.wait(_LOOK_SECONDS):
            if time.monotonic() < show_at:
                continue
            show_at = time.monotonic() + (_REFRESH_SECONDS if out.is_terminal else _LINE_SECONDS)
            now = status()
            if out.is_terminal:
                live.update(Group(heading, status_view(now)), refresh=True)
            else:
                print(_line(now), flush=True)
    if not out.is_terminal:
        out.print(status_view(status()))


def print_outcome(outcome: DemoOutcome, setup: DemoSetup) -> None:
    listing = table(
        "Application",
        ">Boosted",
        f">{setup.rule}",
        ">round-robin",
        title="Speed-up over running at base, simulated",
    )
    columns = (outcome.speedups, outcome.round_robin_speedups)
    for name, share, *speedups in zip(outcome.names, outcome.boost_shares, *columns, strict=True):
        listing.add_row(name, f"{share:.0%}", *(f"{speedup:.2f}x" for speedup in speedups))
    listing.add_section()
    listing.add_row(
        "Geometric mean", "", *(f"{_geometric_mean(column):.3f}x" for column in columns), style="bold"
    )
    console().print(listing)
    console().print("Round-robin is computed on the same profiles, for the same time.")
    console().print(_INFORMED if setup.profiles else _BLIND)


def print_curve_outcome(outcome: CurveOutcome, setup: DemoSetup) -> None:
    scenario, runs = outcome.scenario, (outcome.run, outcome.even, outcome.demand)
    headers = ("Application", ">Size", ">Mean cap", f">boostd ({setup.rule})", ">Even split", ">Demand")
    listing = table(*headers, title="Speed, as a share of that at the highest caps, simulated")
    (mean_caps,) = scenario.room.job_means(outcome.run.cap_watts)
    for index, name in enumerate(scenario.names):
        speeds = (f"{run.speedups[index]:.1%}" for run in runs)
        listing.add_row(name, f"{scenario.sizes[index]:.2f}", f"{mean_caps[index]:.0f} W", *speeds)
    listing.add_section()
    listing.add_row("Mean, by size", "", "", *(f"{run.score:.1%}" for run in runs), style="bold")
    (worst_off, ratio), score = outcome.run.worst_off(outcome.even), outcome.run.score
    out = console()
    out.print(listing)
    out.print(
        f"boostd's mean speed is {score / outcome.even.score - 1:+.1%} against the even split, and "
        f"{score / outcome.demand.score - 1:+.1%} against demand. Worst off against the even split is "
        f"{scenario.names[worst_off]}, at {ratio - 1:+.1%}; under demand, the worst off is at "
        f"{outcome.demand.worst_off(outcome.even)[1] - 1:+.1%}."
    )
    out.print(
        f"Both are computed on the same curves, for the same time, at {scenario.budget_watts:g} W. The even "
        "split puts every device equally far up its range; demand passes on the watts that one does not draw."
    )
    seen = "the true curves" if setup.profiles else "only task counts and each device's draw"
    out.print(
        f"The daemon was the real one, and had {seen}. The applications and devices were simulated, and the "
        "curves are generated, not measured: a real server's gain will differ."
    )
    if setup.round_seconds < 1:
        out.print("On a busy machine, rounds this short mistime the counts, and the daemon does worse.")


def _line(status: Status) -> str:
    if status.step_watts:
        return f"Round {status.round}: caps {' '.join(f'{zone.cap_watts:.0f}' for zone in status.zones)} W"
    return f"Round {status.round}: boosted {', '.join(status.boosted) or 'nobody'}"


def _geometric_mean(values: Floats) -> float:
    return float(np.prod(values ** (1 / len(values))))

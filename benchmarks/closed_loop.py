"""The real daemon beside `simulate`, on the same curves: python -m benchmarks.closed_loop CURVES WATTS

`boostd run` works in real time on the tests' FUSE model of the kernel's driver. Simulated applications count
in files, and their packages draw as the curves say. Then the budget is moved, and every write is audited.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import typer

from boostd.daemon.config.file import load_config
from boostd.formats import read_curves
from boostd.lab.curves import CurveScenario, simulate
from boostd.lab.demo.curve_apps import CurveApps
from boostd.power.simulated_draw import Draw, set_draw
from tests.support.daemon import Process
from tests.support.rack import Rack

BUDGET_MOVES = 20


def main(
    curves: Path, budget_watts: float, rounds: int = 600, round_seconds: float = 1, wait_seconds: float = 0
) -> None:
    if round_seconds < 1:
        raise typer.BadParameter("in rounds under 1 s the applications would run faster than their curves.")
    scenario = CurveScenario(
        read_curves(curves),
        budget_watts,
        rounds=rounds,
        round_seconds=round_seconds,
        wait_seconds=wait_seconds,
    )
    with TemporaryDirectory() as name:
        rack, apps = Rack(Path(name), scenario), CurveApps(scenario.played, Path(name), round_seconds)
        for zone in rack.zones:
            set_draw(zone, Draw())  # so that its energy counter runs from the first round
        with rack.mounted(apps.sources) as path, Process(path) as daemon:
            config = load_config(path)
            beneath_the_mount = config.power.model_copy(update={"sysfs": rack.plain})
            with apps.playing([config.model_copy(update={"power": beneath_the_mount})]):
                rack.set_budget(daemon, budget_watts)
                time.sleep(rounds * round_seconds)
            played = daemon.status()["round"]
            least_watts = scenario.room.base_watts.sum()
            for watts in np.random.default_rng(0).uniform(least_watts, budget_watts, BUDGET_MOVES):
                rack.set_budget(daemon, watts)
                time.sleep(0.7 * round_seconds)
        writes, over_watts = rack.writes(), rack.most_watts_over_budget()
    outcome, simulated = apps.outcome(budget_watts), simulate(scenario).score
    real, even = outcome.run.score, outcome.even.score
    print(f"{curves.name} at {budget_watts:g} W, {played} rounds of {rounds} due:")
    print(
        f"  daemon {real:.4f}, simulate {simulated:.4f} ({real / simulated - 1:+.2%}), even split {even:.4f}"
    )
    needless = sum(before == after for *_, before, after in writes)
    print(f"  {len(writes)} writes, {needless} needless; the caps less the budget: at most {over_watts:g} W")


if __name__ == "__main__":
    typer.run(main)

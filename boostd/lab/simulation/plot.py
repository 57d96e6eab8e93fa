"""Who had which cap when. Needs the extra "lab"."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from boostd.arrays import Bools, Floats
from boostd.errors import InputError
from boostd.lab.curves import CurveRun, CurveScenario
from boostd.lab.simulation.loop import Outcome, Run

_MOST_NAMED = 40
_MOST_LETTERS = 28
_MOST_COLUMNS = 2000
_INCHES_PER_APP = 0.17
_FORMATS = ("png", "svg", "pdf")


def check_destination(path: Path) -> None:
    """Refuse before the simulation, not after it."""
    if path.suffix.lower().lstrip(".") not in _FORMATS:
        raise InputError(f"{path}: cannot plot in this format. End the name in .png, .svg or .pdf.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot write a plot there. Name a file in a folder that exists.")


def plot_boosts(runs: Mapping[str, Run], names: Sequence[str], path: Path) -> None:
    figure = _panels(runs, [run.boosted for run in runs.values()], names, (0, 1.2))
    figure.suptitle("Who was boosted when, and each application's speed-up (simulated)")
    _save(figure, path)


def plot_caps(runs: Mapping[str, CurveRun], scenario: CurveScenario, path: Path) -> None:
    room = scenario.room
    ends = (room.base_watts.min(), room.boost_watts.max())
    figure = _panels(runs, [room.job_means(run.cap_watts) for run in runs.values()], scenario.names, ends)
    figure.colorbar(figure.axes[0].images[0], ax=figure.axes, label="cap, W", shrink=0.5)
    figure.suptitle("Each application's cap, and its speed against the highest cap's (simulated)")
    _save(figure, path)


def _panels(
    runs: Mapping[str, Outcome],
    tables: Sequence[Bools | Floats],
    names: Sequence[str],
    ends: tuple[float, float],
) -> Figure:
    """A panel for each rule, with a row for each application."""
    panel_inches = 0.7 + _INCHES_PER_APP * min(len(names), _MOST_NAMED)
    figure = Figure(figsize=(11, 0.6 + panel_inches * len(runs)), layout="constrained")
    panels = figure.subplots(len(runs), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (rule, run), table in zip(panels, runs.items(), tables, strict=True):
        extent = (0, len(table), len(names) - 0.5, -0.5)
        axes.imshow(
            _in_columns(table),
            cmap="Blues",
            vmin=ends[0],
            vmax=ends[1],
            aspect="auto",
            extent=extent,
            interpolation="nearest",
        )
        axes.set_title(f"{rule}: score {run.score:.4f}", loc="left", fontsize=10)
        if len(names) <= _MOST_NAMED:
            labels = [f"{_short(n)}  {s:.2f}x" for n, s in zip(names, run.speedups, strict=True)]
            axes.set_yticks(range(len(names)), labels, fontsize=8, parse_math=False)
        else:
            axes.set_ylabel("application, in file order")
    panels[-1].set_xlabel("round")
    return figure


def _save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=100)


def _in_columns(table: Bools | Floats) -> Floats:
    """A long run is drawn as each application's mean over the rounds that one column covers."""
    starts = np.arange(0, len(table), -(-len(table) // _MOST_COLUMNS))
    lengths = np.diff(starts, append=len(table))
    means: Floats = np.add.reduceat(table, starts, dtype=np.float64).T / lengths
    return means


def _short(name: str) -> str:
    return name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…"

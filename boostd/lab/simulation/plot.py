"""Who was boosted when. Needs the extra "lab"."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from boostd.arrays import Bools, Floats
from boostd.errors import InputError
from boostd.lab.simulation.loop import Run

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
    """A panel for each rule, with a row for each application."""
    panel_inches = 0.7 + _INCHES_PER_APP * min(len(names), _MOST_NAMED)
    figure = Figure(figsize=(11, 0.6 + panel_inches * len(runs)), layout="constrained")
    panels = figure.subplots(len(runs), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (rule, run) in zip(panels, runs.items(), strict=True):
        extent = (0, len(run.boosted), len(names) - 0.5, -0.5)
        axes.imshow(
            _in_columns(run.boosted),
            cmap="Blues",
            vmin=0,
            vmax=1.2,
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
    figure.suptitle("Who was boosted when, and each application's speed-up (simulated)")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=100)


def _in_columns(boosted: Bools) -> Floats:
    """A long run is drawn as each application's share of the rounds that one column covers."""
    starts = np.arange(0, len(boosted), -(-len(boosted) // _MOST_COLUMNS))
    lengths = np.diff(starts, append=len(boosted))
    shares: Floats = np.add.reduceat(boosted, starts, dtype=np.int32).T / lengths
    return shares


def _short(name: str) -> str:
    return name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…"

"""What a profile says of an application's curve, before it has been seen to run."""

from collections.abc import Sequence

import numpy as np

from boostd.allocation.curves.grid import Grid
from boostd.allocation.curves.tuning import CELLS, HELD_SLOPE
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats
from boostd.formats import Curves, Profile


def profile_curves(profiles: Sequence[Profile | Curves | None], grid: Grid) -> Singles:
    """Log speeds on the grid. NaN for a curve with no profile."""
    table = np.full((CELLS + 1, len(profiles)), np.nan, dtype=np.float32)
    done = dict[tuple[int, float, float], Floats]()
    for index, profile in enumerate(profiles):
        if profile is not None:
            lowest_watts, cell_watts = grid.lowest_watts[index], grid.cell_watts[index]
            if (key := (id(profile), lowest_watts, cell_watts)) not in done:
                done[key] = _log_speed(profile, lowest_watts + np.arange(CELLS + 1) * cell_watts)
            table[:, index] = done[key]
    return table


def _log_speed(profile: Profile | Curves, watts: Floats) -> Floats:
    if isinstance(profile, Profile):
        # It gives only the two ends, between which speed is taken to follow a power of the cap.
        log_speedup = np.log(profile.base_seconds.sum() / profile.boost_seconds.sum())
        return np.asarray(log_speedup * np.log(watts / watts[0]) / np.log(watts[-1] / watts[0]))

    # One row for each listed cap, so that all the stretches are interpolated at once.
    mixing = np.array([np.interp(watts, profile.watts, row) for row in np.eye(len(profile.watts))])
    speed = profile.speed @ mixing
    endless = np.isinf(profile.tasks)
    weights = (endless if endless.any() else profile.tasks)[:, None] / speed[:, 1:]
    if profile.drawn_watts is not None:
        # The measured draw will show a stretch with no use for power, whose flatness must not count twice.
        weights = (
            weights * (np.diff(profile.drawn_watts @ mixing) / np.diff(watts) > HELD_SLOPE) + weights * 1e-6
        )
    rises = (np.diff(np.log(speed)) * weights).sum(axis=0) / weights.sum(axis=0)
    return np.concatenate([[0.0], rises.cumsum()])

"""What the learner makes of the round that has ended, and expects of the next."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.curves.blend import Blend
from boostd.allocation.curves.grid import CELL_STARTS
from boostd.allocation.curves.segments import Segments
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Hindsight:
    """Tables have a row for each cell of the grid."""

    rises: Singles
    deviations: Singles
    """For each curve, what a cell adds to log speed while its watts are of use, and to the doubt of that."""
    new_phase: Floats
    """For each curve, the chance that one has just begun."""
    useful: Singles
    """For each stake, the chance that a cell's watts were of use."""
    cap_cells: Floats
    """For each group, where the caps stood."""

    def cells_gained(self, reference_cells: Floats, stakes_by_group: Segments) -> Singles:
        """For each stake, the useful part of each cell between the reference and the cap. Less if below."""
        to_cap, to_reference = (
            one.astype(np.float32) - CELL_STARTS for one in (self.cap_cells, reference_cells)
        )
        gained = np.clip(to_cap, 0, 1, out=to_cap)
        gained -= np.clip(to_reference, 0, 1, out=to_reference)
        gained = stakes_by_group.spread(gained)
        return np.asarray(np.multiply(gained, self.useful, out=gained))


@dataclass(frozen=True, eq=False)
class Forecast:
    """Tables are in logs, with a row for each point of the grid and a column for each stake."""

    speed: Singles
    """Against the even split."""
    deviation: Singles
    """Of `speed`. It has the sign of the move from the even split, so that it can be interpolated."""
    lesson: Singles
    """How much doubt about the speed a move to each cap would settle, as a deviation."""
    blend: Blend
    hindsight: Hindsight
    churn: Floats
    """For each stake, from 0 where jobs stay to 1 where they come and go."""
    past_speed: Floats
    """For each stake, in the round just ended, over its speed at the even split."""
    used_cells: Floats
    """For each group, the lesser of its cap and its highest need in that round."""
    need_watts: Floats
    """For each device, the most that it is likely to have a use for."""
    even_pace: Floats
    """For each application, its tasks a second at the even split, or NaN before any were counted."""
    missing: Ints
    """For each curve, a `Missing`."""


def column_products(table: Singles, other: Singles) -> Floats:
    return np.asarray(np.einsum("cn,cn->n", table, other), dtype=np.float64)

"""The grid of wattages on which a device's need and an application's curve are learnt.

Here and in the model, a table has a row per grid point or rung. A place on a grid is counted in cells.
"""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.curves.tuning import CELLS
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats

CELL_STARTS = np.arange(CELLS, dtype=np.float32)[:, None]
POINTS = np.arange(CELLS + 1, dtype=np.float32)[:, None]


class Places:
    """Places on the grid, ready for reading tables at them."""

    def __init__(self, cells: Floats) -> None:
        self.cells = np.minimum(np.maximum(cells, 0), CELLS)
        self._below = np.minimum(self.cells.astype(np.int64), CELLS - 1)
        self._past = (self.cells - self._below).astype(np.float32)
        self._flat = self._below * cells.shape[-1] + np.arange(cells.shape[-1])

    def read(self, table: Singles) -> Singles:
        """Each one's own column, interpolated."""
        return self._between(table.take(self._flat), table[1:].take(self._flat))

    def read_common(self, functions: Singles) -> Singles:
        """Functions that all share, one to a row, interpolated."""
        below, above = (one.take(self._below, axis=1, mode="wrap") for one in (functions, functions[:, 1:]))
        return self._between(below, above)

    def _between(self, below: Singles, above: Singles) -> Singles:
        """Uses up `above`, since a new table would cost more than the arithmetic."""
        above -= below
        above *= self._past
        above += below
        return above


@dataclass(frozen=True, eq=False)
class Grid:
    """One for each device, or for each curve."""

    lowest_watts: Floats
    cell_watts: Floats

    def cells(self, watts: Floats) -> Floats:
        return (watts - self.lowest_watts) / self.cell_watts

    def watts(self, cells: Floats) -> Floats:
        return self.lowest_watts + cells * self.cell_watts

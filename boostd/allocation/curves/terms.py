"""The shapes that a curve is a sum of, as log speeds on the grid."""

import numpy as np

from boostd.allocation.curves.tuning import CELLS, OWN_TERMS, SHARED_TERMS, USUAL_RANGE
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats

_LOG_CAPS = np.log(np.linspace(1, USUAL_RANGE, CELLS + 1))
LOG_WIDTHS = np.diff(_LOG_CAPS).astype(np.float32)[:, None]
MIDDLES = (np.arange(CELLS) + 0.5) / CELLS
"""Of the cells, from 0 at the lowest cap to 1 at the highest."""


def log_speed(elasticity: Floats) -> Singles:
    """From an elasticity in each cell to a log speed at each grid point."""
    rises = np.cumsum(elasticity * np.diff(_LOG_CAPS), axis=-1)
    return np.insert(rises, 0, 0, axis=-1).astype(np.float32)


TERMS = log_speed(np.cos(np.pi * np.arange(SHARED_TERMS)[:, None] * MIDDLES))
"""A row for each shared term. A curve's own terms have the shapes of the first few."""
TERMS -= TERMS.mean(axis=1, keepdims=True)
OWN_BY_OWN = (TERMS[:OWN_TERMS, None] * TERMS[:OWN_TERMS]).reshape(-1, CELLS + 1)
OWN_BY_SHARED = (TERMS[:OWN_TERMS, None] * TERMS).reshape(-1, CELLS + 1)

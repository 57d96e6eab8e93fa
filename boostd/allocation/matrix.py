"""The paper's valuation matrix (section 6.2), rebuilt from the numbers that a decision published."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Floats
from boostd.choice import Separable
from boostd.errors import InputError


@dataclass(frozen=True, eq=False)
class ValuationMatrix:
    alternatives: tuple[tuple[int, ...], ...]
    """For each column, the indices of the applications that it boosts."""
    values: Floats
    """A row per application and a column per alternative."""
    chosen: int


def valuation_matrix(
    base_value: ArrayLike,
    boost_value: ArrayLike,
    sizes: ArrayLike,
    eligible: ArrayLike,
    boosted: ArrayLike,
    boosts: int,
) -> ValuationMatrix:
    """The matrix of one round. Past the limit on its size, raises InputError."""
    offer = Separable(
        np.asarray(base_value, dtype=np.float64),
        np.asarray(boost_value, dtype=np.float64),
        boosts,
        np.asarray(sizes, dtype=np.int64),
        np.asarray(eligible, dtype=np.bool_),
    )
    chosen = offer.column_of(np.asarray(boosted, dtype=np.bool_))
    if chosen is None:
        raise InputError(
            f"the boosted applications are not one of the ways to hand out {boosts} boosts. "
            "Give the numbers of one decision, with the sizes and boosts that were in force for it."
        )
    members = offer.alternatives().T
    # One pass over all the columns, cut up afterwards, is several times faster than a pass for each.
    flat, ends = members.nonzero()[1].tolist(), members.sum(axis=1).cumsum().tolist()
    alternatives = tuple(tuple(flat[start:end]) for start, end in zip([0, *ends], ends, strict=False))
    return ValuationMatrix(alternatives, offer.matrix(), chosen)

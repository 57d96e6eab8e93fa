"""The paper's valuation matrix (section 6.2), rebuilt from the numbers that a decision published."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Bools, Floats, Ints
from boostd.choice import GroupLadders, Ladders, Separable
from boostd.errors import InputError


@dataclass(frozen=True, eq=False)
class ValuationMatrix:
    alternatives: tuple[tuple[int, ...], ...]
    """For each column, the indices of the applications that it boosts."""
    values: Floats
    """A row per application and a column per alternative."""
    chosen: int
    cap_watts: Floats | None = None
    """For ladders: a row per alternative, of each application's cap."""
    rungs: Ints | None = None
    """For groups of devices: a row per alternative, of each group's rung."""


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
    return ValuationMatrix(_members(offer.alternatives().T), offer.matrix(), chosen)


def ladder_matrix(
    values: ArrayLike,
    ladder_watts: ArrayLike,
    sizes: ArrayLike,
    eligible: ArrayLike,
    cap_watts: ArrayLike,
    steps: int,
) -> ValuationMatrix:
    """The matrix of one round at any wattage, from the `Decision`'s fields of these names.

    Past the limit on its size, raises InputError.
    """
    rung_watts = np.asarray(ladder_watts, dtype=np.float64)
    tops = (np.isfinite(rung_watts).sum(axis=1) - 1) * np.asarray(eligible, dtype=np.bool_)
    offer = Ladders(np.asarray(values, dtype=np.float64), steps, np.asarray(sizes, dtype=np.int64), tops)
    rungs = offer.alternatives()
    caps = np.take_along_axis(rung_watts, rungs, axis=1).T
    matches = np.flatnonzero(np.isclose(caps, np.asarray(cap_watts, dtype=np.float64)).all(axis=1))
    if not len(matches):
        raise InputError(
            f"these caps are not one of the ways to spend {steps:,} steps. The baselines even and demand "
            "use no steps, and so have no matrix: give the numbers of a round that another rule decided."
        )
    return ValuationMatrix(_members(rungs.T > 0), offer.matrix(), int(matches[0]), caps)


def group_matrix(
    offer: GroupLadders, rungs: ArrayLike, main_stakes: Ints, ladder_watts: Floats
) -> ValuationMatrix:
    """The matrix of one round on groups of devices. `ladder_watts` are those of each one's main stake.

    Past the limit on its size, raises InputError.
    """
    if (chosen := offer.column_of(rungs)) is None:
        raise InputError(
            "these rungs are not one of the ways to spend the steps. Give those of one decision."
        )
    listed, stakes = offer.alternatives(), offer.holders
    raised = np.zeros((stakes.agent_count, listed.shape[1]), dtype=np.bool_)
    np.logical_or.at(raised, stakes.agents, listed[stakes.groups] > 0)
    caps = np.take_along_axis(ladder_watts, listed[stakes.groups[main_stakes]], axis=1)
    return ValuationMatrix(_members(raised.T), offer.matrix(), chosen, caps.T, listed.T)


def _members(boosted: Bools) -> tuple[tuple[int, ...], ...]:
    """For each row, the indices that it holds."""
    # One pass over all the rows, cut up afterwards, is several times faster than a pass for each.
    flat, ends = boosted.nonzero()[1].tolist(), boosted.sum(axis=1).cumsum().tolist()
    return tuple(tuple(flat[start:end]) for start, end in zip([0, *ends], ends, strict=False))

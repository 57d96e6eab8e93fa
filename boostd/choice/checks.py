"""Checks on the arrays that callers hand to the library."""

import numpy as np

from boostd.arrays import Floats
from boostd.errors import InputError


def require_amounts(what: str, amounts: Floats, shape: tuple[int, ...]) -> None:
    _require_array(what, amounts)
    if amounts.shape != shape:
        raise InputError(f"{what}: the shape is {amounts.shape}, not {shape}. Give one row for each agent.")
    if amounts.size and not (amounts.min() >= 0 and amounts.max() < np.inf):
        raise InputError(f"{what}: one is negative or not finite. Give finite numbers of 0 or more.")


def require_matrix(valuations: Floats, agent_count: int) -> None:
    _require_array("valuations", valuations)
    if valuations.ndim != 2 or valuations.shape[1] == 0:
        raise InputError("valuations: give a matrix with a row per agent and at least one alternative.")
    require_amounts("valuations", valuations, (agent_count, valuations.shape[1]))


def checked_weights(weights: Floats | None, agent_count: int) -> Floats:
    """The Cobb-Douglas exponents: 1 each where none are given."""
    if weights is None:
        return np.ones(agent_count)
    require_amounts("weights", weights, (agent_count,))
    if not weights.all():
        raise InputError("weights: one is zero. Give every agent a weight above 0, or leave the agent out.")
    return weights


def require_committee_size(size: int, alternative_count: int) -> None:
    if not 1 <= size <= alternative_count:
        raise InputError(
            f"a committee of {size:,} cannot be elected from {alternative_count:,} alternatives. "
            f"Give a size from 1 to {alternative_count:,}."
        )


def _require_array(what: str, given: object) -> None:
    if not isinstance(given, np.ndarray):
        raise InputError(f"{what}: this is a {type(given).__name__}. Give a numpy array.")

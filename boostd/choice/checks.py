"""What callers hand to the library, checked and turned into arrays of floats."""

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Floats, Ints
from boostd.errors import InputError


def as_floats(what: str, given: ArrayLike) -> Floats:
    try:
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what}: not an array of numbers. Give numbers, in rows of one length.") from error


def checked_amounts(what: str, given: ArrayLike, agent_count: int | None = None) -> Floats:
    """One finite number, 0 or more, for each agent."""
    amounts = as_floats(what, given)
    if amounts.ndim != 1 or agent_count not in (None, len(amounts)):
        raise InputError(f"{what}: the shape is {amounts.shape}. Give one number for {_each(agent_count)}.")
    return _in_range(what, amounts)


def checked_counts(what: str, given: ArrayLike, agent_count: int, least: int) -> Ints:
    amounts = np.minimum(checked_amounts(what, given, agent_count), 2.0**62)
    counts = amounts.astype(np.int64)
    if counts.min(initial=least) < least or (counts != amounts).any():
        raise InputError(f"{what}: give a whole number of at least {least} for each agent.")
    return counts


def checked_whole(what: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Ints:
    """Whole numbers, 0 or more, in this shape or else in one row."""
    is_whole = isinstance(given, np.ndarray) and given.dtype == np.int64
    numbers = np.asarray(given) if is_whole else as_floats(what, given)
    if numbers.shape != (shape or (numbers.size,)):
        raise InputError(f"{what}: the shape is {numbers.shape}. Give {shape or 'one row of numbers'}.")
    if not (numbers.min(initial=0) >= 0 and (is_whole or (np.floor(numbers) == numbers).all())):
        raise InputError(f"{what}: give whole numbers of 0 or more.")
    return (numbers if is_whole else np.minimum(numbers, 2.0**61)).astype(np.int64, copy=False)


def checked_indices(what: str, given: ArrayLike, stop: int, count: int | None = None) -> Ints:
    indices = checked_whole(what, given, None if count is None else (count,))
    if indices.max(initial=-1) >= stop:
        raise InputError(f"{what}: one is {indices.max():,}. Give numbers below {stop:,}.")
    return indices


def checked_units(what: str, units: float) -> int:
    if units < 0 or units % 1 != 0:
        raise InputError(f"the number of {what} is {units}. Give a whole number, 0 or more.")
    return int(units)


def checked_matrix(given: ArrayLike, agent_count: int | None = None, what: str = "valuations") -> Floats:
    matrix = as_floats(what, given)
    if matrix.ndim != 2 or matrix.shape[1] == 0 or agent_count not in (None, len(matrix)):
        raise InputError(
            f"{what}: the shape is {matrix.shape}. "
            f"Give one row for {_each(agent_count)}, with at least one alternative."
        )
    return _in_range(what, matrix)


def checked_weights(given: ArrayLike | None, agent_count: int) -> Floats:
    """The Cobb-Douglas exponents: 1 each where none are given."""
    if given is None:
        return np.ones(agent_count)
    weights = checked_amounts("weights", given, agent_count)
    if not weights.all():
        raise InputError("weights: one is zero. Give every agent a weight above 0, or leave the agent out.")
    return weights


def require_committee_size(size: int, alternative_count: int) -> None:
    if not 1 <= size <= alternative_count:
        raise InputError(
            f"a committee of {size:,} cannot be elected from {alternative_count:,} alternatives. "
            f"Give a size from 1 to {alternative_count:,}."
        )


def _in_range(what: str, amounts: Floats) -> Floats:
    if amounts.size and not (amounts.min() >= 0 and amounts.max() < np.inf):
        place = np.argwhere(~((amounts >= 0) & (amounts < np.inf)))[0].tolist()
        raise InputError(f"{what}{place} is {amounts[tuple(place)]:g}. Give finite numbers of 0 or more.")
    return amounts


def _each(agent_count: int | None) -> str:
    return "each agent" if agent_count is None else f"each agent ({agent_count:,} in all)"

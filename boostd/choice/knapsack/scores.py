"""Scores in one tier or two."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Floats, Ints

Scores = NDArray[np.inexact[Any]]
"""Real, or complex for a score in two tiers. numpy orders complex numbers by the real part and then
by the imaginary, so the real part comes first whatever the other holds. Keep it whole: it must tie exactly.
"""

# As a part of a group's range of scores: far above rounding errors, and far below any real difference.
_TIE_BREAK = 2.0**-42


def in_two_tiers(first: NDArray[Any], second: NDArray[Any]) -> Scores:
    scores = np.empty_like(second, dtype=np.complex128)
    scores.real, scores.imag = first, second
    return scores


def tiers(scores: Scores, tops: Ints) -> tuple[Floats | None, Floats]:
    """Each tier as rungs by groups, and the first only if it decides anything.

    The last is minus infinity past the tops, and breaks ties towards an even spread of steps.
    """
    first = _below_best(scores.real) if np.iscomplexobj(scores) else None
    last = _below_best(scores if first is None else scores.imag)
    ranges, steps = -last.min(axis=0), np.arange(len(last))[:, None]
    ranges[ranges == 0] = ranges[ranges > 0].min(initial=1)
    last -= steps * (steps - 1) * _TIE_BREAK * ranges
    if tops.min() < len(last) - 1:
        np.putmask(last, steps > tops, -np.inf)
    return (first if first is not None and first.any() else None), last


def in_one_tier(scores: Scores, tops: Ints) -> Floats:
    """Rungs by groups. The least step of the first tier outweighs all of the last."""
    first, last = tiers(scores, tops)
    if first is not None:
        first *= 1 - 2 * last.shape[1] * last.min(initial=0, where=last > -np.inf)
        last += first
    return last


def gains(scores: Scores, rungs: Ints, other_rungs: Ints) -> bool:
    """Whether `rungs` have the larger total. Only the changes are added, so that none is rounded away."""
    groups = (rungs != other_rungs).nonzero()[0]
    return bool((scores[groups, rungs[groups]] - scores[groups, other_rungs[groups]]).sum() > 0)


def _below_best(scores: Scores) -> Floats:
    """Measured from each group's best, so that one group's huge score cannot round away the others'."""
    by_rung = np.array(scores.T, dtype=np.float64, order="C")
    by_rung -= by_rung.max(axis=0)
    return by_rung

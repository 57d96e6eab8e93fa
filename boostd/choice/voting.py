"""Voting (section 7.1). `ranks` has a row per voter, which gives the m alternatives the ranks 1 to m."""

from collections.abc import Iterator

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.checks import require_committee_size, require_matrix
from boostd.choice.rule import Choice, Round, Rule
from boostd.errors import InputError


def plurality(ranks: Ints) -> Floats:
    """1 for each voter's first choice, and 0 for the rest."""
    return np.where(_checked(ranks) == 1, 1.0, 0.0)


def borda(ranks: Ints) -> Floats:
    """m - k for the alternative ranked k-th."""
    return np.array(_checked(ranks).shape[1] - ranks, dtype=np.float64)


def elect_committee(
    rule: Rule, valuations: Floats, size: int, weights: Floats | None = None
) -> Iterator[Choice]:
    """One distinct winner a round, from votes that do not change. Columns are those of `valuations`."""
    require_matrix(valuations, len(valuations))
    require_committee_size(size, valuations.shape[1])
    voters, accrued = tuple(map(str, range(len(valuations)))), np.zeros(len(valuations))
    standing = list(range(valuations.shape[1]))
    for seats_left in reversed(range(size)):
        choice = rule.choose(Round(voters, valuations[:, standing], accrued, weights, rounds_left=seats_left))
        assert choice.column is not None, "a choice from a matrix has a column"
        accrued = accrued + choice.values
        yield Choice(choice.values, column=standing.pop(choice.column))


def _checked(ranks: Ints) -> Ints:
    if ranks.ndim != 2 or (np.sort(ranks, axis=1) != np.arange(1, ranks.shape[1] + 1)).any():
        raise InputError("ranks: each voter's row must give the m alternatives the ranks 1 to m, once each.")
    return ranks

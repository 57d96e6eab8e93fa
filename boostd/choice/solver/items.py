"""One round's valuations as a group of a program's items, and picked items as a choice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.alternatives import MAX_CELLS, OwnLadders, Stepped
from boostd.choice.rule import Choice, Valuations, agent_count_of
from boostd.choice.solver.program import Program


@dataclass(frozen=True, eq=False)
class Items:
    floor: Floats
    gains: Floats
    picks: int


def items_of(valuations: Valuations) -> Items:
    """The items are the matrix's columns, or boosts of one size themselves: n items in place of C(n, k)."""
    if not isinstance(valuations, Stepped):
        floor = valuations.min(axis=1)
        return Items(floor, valuations - floor[:, None], picks=1)
    if not _is_one_size(valuations):
        return items_of(valuations.matrix())
    levels, candidates = valuations.levels(), valuations.candidates
    gains = np.zeros((len(levels), len(candidates)))
    gains[candidates, np.arange(len(candidates))] = levels[candidates, 1] - levels[candidates, 0]
    picks = valuations.units // int(valuations.candidate_sizes[0])
    return Items(levels.min(axis=1), gains, picks)


def item_count(valuations: Valuations) -> int:
    if not isinstance(valuations, Stepped):
        return int(valuations.shape[1])
    return len(valuations.candidates) if _is_one_size(valuations) else int(valuations.listed_rungs().shape[1])


def require_few_items(valuations: Valuations) -> None:
    """Refuse boosts or ladders whose items would have more cells than a matrix may."""
    if isinstance(valuations, Stepped) and item_count(valuations) * agent_count_of(valuations) > MAX_CELLS:
        valuations.require_fit()


def choice_of(valuations: Valuations, picked: Bools) -> Choice:
    if not isinstance(valuations, Stepped):
        column = int(picked.argmax())
        return Choice(valuations[:, column], column=column)
    if _is_one_size(valuations):
        rungs = np.zeros_like(valuations.highest_rungs)
        rungs[valuations.candidates[picked]] = 1
    else:
        rungs = valuations.listed_rungs()[:, picked.argmax()].copy()
    return Choice(valuations.values_at(rungs), boosted=rungs > 0, rungs=rungs)


def program_of(rounds: Sequence[Items], weights: Floats) -> Program:
    return Program(
        floor=np.sum([items.floor for items in rounds], axis=0, dtype=np.float64),
        gains=np.hstack([items.gains for items in rounds], dtype=np.float64),
        group=np.repeat(np.arange(len(rounds)), [items.gains.shape[1] for items in rounds]),
        picks=np.array([items.picks for items in rounds]),
        weights=weights,
    )


def _is_one_size(valuations: Stepped) -> TypeGuard[OwnLadders]:
    """Whether these are boosts of one size, more than fit. If all fit, the matrix is a single column."""
    if not isinstance(valuations, OwnLadders):
        return False
    sizes = valuations.candidate_sizes
    is_one_step = valuations.highest_rungs.max(initial=0) == 1
    return bool(is_one_step and sizes.sum() > valuations.units and sizes.min() == sizes.max())

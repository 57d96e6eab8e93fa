"""The offline optimum, program (1), with a proven bound.

Solve the relaxation, whose prices prove a bound; round it and improve the result; then, if a gap
remains, close it in HiGHS. Only that last step needs the extra "lab".
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.checks import checked_weights, require_committee_size, require_matrix
from boostd.choice.coverage import cover
from boostd.choice.items import Items, choice_of, item_count, items_of, program_of
from boostd.choice.outer import close_gap
from boostd.choice.polish import polish
from boostd.choice.program import Program
from boostd.choice.relaxation import relax
from boostd.choice.rule import Choice, Valuations
from boostd.choice.separable import MatrixTooLargeError, Separable
from boostd.choice.welfare import log_nsw
from boostd.errors import InputError

DEFAULT_GAP = 1e-4
DEFAULT_TIME_LIMIT_SECONDS = 60.0
MAX_PROGRAM_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where no choices give every agent something, `log_nsw` and `upper_bound` are minus infinity.
    As far as time allows, the choices then give something to the most agents, and are the best for those.
    """

    choices: tuple[Choice, ...]
    utilities: Floats
    log_nsw: float
    upper_bound: float
    """No choices have a higher `log_nsw` than this."""
    proven: bool
    """Whether the bound is within the gap. If not, time ran out and these are the best choices found."""


def optimum(
    rounds: Sequence[Valuations],
    weights: Floats | None = None,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_seconds: float = DEFAULT_TIME_LIMIT_SECONDS,
) -> Optimum:
    """The choices with the highest welfare. `gap` is in `log_nsw`, and shrinks with a mean weight below 1."""
    deadline = _checked_deadline(gap, time_limit_seconds)
    weights = checked_weights(weights, _checked_agent_count(rounds))
    program = program_of([items_of(valuations) for valuations in rounds], weights)

    def choices(picked: Bools) -> Iterable[Choice]:
        return map(choice_of, rounds, np.split(picked, program.starts[1:]))

    return _optimum_of(program, choices, gap, deadline)


def best_committee(
    valuations: Floats,
    size: int,
    weights: Floats | None = None,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_seconds: float = DEFAULT_TIME_LIMIT_SECONDS,
) -> Optimum:
    """The `size` distinct alternatives with the highest welfare: the optimum for `elect_committee`."""
    deadline = _checked_deadline(gap, time_limit_seconds)
    weights = checked_weights(weights, _checked_agent_count([valuations]))
    require_committee_size(size, valuations.shape[1])
    program = program_of([Items(np.zeros(len(weights)), valuations, picks=size)], weights)

    def choices(picked: Bools) -> Iterable[Choice]:
        return (Choice(valuations[:, column], column=column) for column in np.flatnonzero(picked).tolist())

    return _optimum_of(program, choices, gap, deadline)


def _optimum_of(
    program: Program, choices_of: Callable[[Bools], Iterable[Choice]], gap: float, deadline: float
) -> Optimum:
    mean_weight = float(program.weights.mean())
    gap *= min(mean_weight, 1.0)
    picked, bound = _solve(
        replace(program, weights=program.weights / mean_weight), gap / mean_weight, deadline
    )
    choices = tuple(choices_of(picked))
    utilities = np.array([choice.values for choice in choices], dtype=np.float64).sum(axis=0)
    welfare = log_nsw(utilities, program.weights)
    bound = max(float(bound) * mean_weight, welfare)
    return Optimum(choices, utilities, welfare, bound, proven=bound <= welfare + gap)


def _checked_deadline(gap: float, time_limit_seconds: float) -> float:
    if not (0 < gap < np.inf and time_limit_seconds >= 0):
        raise InputError("the optimum needs a gap above 0 and a time limit of 0 or more.")
    return monotonic() + time_limit_seconds


def _checked_agent_count(rounds: Sequence[Valuations]) -> int:
    rows = [each.base[:, None] if isinstance(each, Separable) else each for each in rounds]
    if not rows or not len(rows[0]):
        raise InputError("the optimum needs at least one round and one agent.")
    for matrix in rows:
        require_matrix(matrix, len(rows[0]))
    cells = len(rows[0]) * sum(map(item_count, rounds))
    if cells > MAX_PROGRAM_CELLS:
        raise MatrixTooLargeError(
            f"the optimum would need {cells:,} cells, and its limit is {MAX_PROGRAM_CELLS:,}. "
            "Use fewer rounds, agents or alternatives."
        )
    return len(rows[0])


def _solve(
    program: Program, gap: float, deadline: float, covering: Bools | None = None
) -> tuple[Bools, float]:
    """The best picks found, and the bound. `covering` is picks known to leave nobody at zero."""
    ceiling = program.ceiling()
    if not ceiling.any():
        return program.top(np.zeros(len(program.group))), -np.inf
    if not ceiling.all():
        return _solve(program.for_agents(ceiling > 0), gap, deadline)[0], -np.inf

    scaled = program.rescaled(ceiling)  # so that no agent's units matter
    relaxed = relax(scaled, deadline)
    picked = polish(scaled, relaxed.shares, deadline)
    offset = float(program.weights @ np.log(ceiling))
    if not scaled.utilities(picked).all():
        picked, is_zero = (covering, False) if covering is not None else cover(scaled, picked, deadline)
        served = scaled.utilities(picked) > 0
        if not served.all():
            bound = -np.inf if is_zero else scaled.bound(relaxed.prices) + offset
            return _solve(scaled.for_agents(served), gap, deadline, covering=picked)[0], bound
        picked = polish(scaled, picked.astype(np.float64), deadline)
    picked, bound = close_gap(scaled, relaxed.prices, picked, gap, deadline)
    return picked, bound + offset

"""The most agents that can have anything at once. If that is not all of them, the optimum is zero."""

import numpy as np

from boostd.arrays import Bools
from boostd.choice.solver.deadlines import once_zero
from boostd.choice.solver.highs import PickModel, has_time_for
from boostd.choice.solver.program import Program
from boostd.choice.solver.tabu import improve


def cover(program: Program, picked: Bools, deadline: float) -> tuple[Bools, bool]:
    """Picks that leave the fewest agents at zero, and whether it is proven that some agent must be."""
    part, held = program.narrowed(np.ones(len(picked), dtype=np.bool_), picked)
    if not held.any():
        return picked, not program.utilities(picked).all()
    # In `counts`, an agent's utility is the number of picks that give it anything.
    part = part.for_agents(part.floor == 0)
    counts = Program(part.floor, np.sign(part.gains), part.group, part.picks, np.ones(len(part.floor)))

    def left_out(picks: Bools) -> int:
        return int((counts.utilities(picks) == 0).sum())

    most_served = counts.utilities(counts.top(counts.gains.sum(axis=0))).sum()
    best, is_zero = picked[held], bool(most_served < len(counts.floor))
    model = _fewest_left_out(counts) if has_time_for(counts, deadline) else None
    for stop in (once_zero(deadline), deadline):
        best = improve(counts, best, 0.0, stop, briefly=model is not None)
        if model is not None and left_out(best):
            found, least_left_out = model.solve(best, stop)
            best = best if found is None else min(best, found, key=left_out)
            is_zero = is_zero or least_left_out > 0.25
        if is_zero or not left_out(best):
            break
    picked = picked.copy()
    picked[held] = best
    return picked, is_zero


def _fewest_left_out(counts: Program) -> PickModel:
    model = PickModel(counts, np.zeros(len(counts.group)), gap=0.5)
    for agent in range(len(counts.floor)):
        model.require_something(agent, unless=model.add_column(cost=1.0, high=1.0))
    return model

"""The most agents that can have anything at once. If that is not all of them, the optimum is zero."""

import numpy as np

from boostd.arrays import Bools
from boostd.choice.highs import PickModel
from boostd.choice.program import Program


def cover(program: Program, picked: Bools, deadline: float) -> tuple[Bools, bool]:
    """Picks that leave the fewest agents at zero, and whether it is proven that some agent must be."""
    left_out = int((program.utilities(picked) == 0).sum())
    part, held = program.narrowed(np.ones(len(picked), dtype=np.bool_), picked)
    if not left_out or not held.any():
        return picked, left_out > 0

    model = PickModel(part, np.zeros(len(part.group)), gap=0.5)
    for agent in np.flatnonzero(part.floor == 0).tolist():
        model.require_something(agent, unless=model.add_column(cost=1.0, high=1.0))
    outcome = model.solve(deadline, cutoff=left_out - 0.5)
    if outcome.picked is not None and (part.utilities(outcome.picked) == 0).sum() < left_out:
        picked = picked.copy()
        picked[held] = outcome.picked
    return picked, outcome.least_cost > 0.25

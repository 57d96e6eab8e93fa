"""From profiles to the paper's trace (section 6.2)."""

from collections.abc import Sequence

import numpy as np

from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.formats.records import Profile, Trace

__all__ = ["Profile", "profiles_to_trace"]

PAPER_ROUNDS = 120
MAX_TRACE_CELLS = 2_000_000


def profiles_to_trace(profiles: Sequence[Profile], rounds: int = PAPER_ROUNDS) -> Trace:
    """Cut each application's longer run into `rounds` rounds, and count its tasks in each.

    The shorter run is counted in rounds of the same length, of which it has fewer. As in the paper,
    those counts are stretched over all the rounds by linear interpolation.
    """
    if not 1 <= rounds * len(profiles) <= MAX_TRACE_CELLS:
        raise InputError(
            f"cannot make a trace of {rounds:,} rounds and {len(profiles):,} applications: "
            f"it needs from 1 to {MAX_TRACE_CELLS:,} cells. Change the number of either."
        )
    base, boost = [], []
    for profile in profiles:
        round_seconds = max(profile.base_seconds.sum(), profile.boost_seconds.sum()) / rounds
        base.append(_tasks_per_round(profile.tasks, profile.base_seconds / round_seconds, rounds))
        boost.append(_tasks_per_round(profile.tasks, profile.boost_seconds / round_seconds, rounds))
    return Trace(tuple(profile.app for profile in profiles), np.column_stack(base), np.column_stack(boost))


def _tasks_per_round(tasks: Floats, stretch_rounds: Floats, rounds: int) -> Floats:
    elapsed = np.concatenate(([0.0], np.cumsum(stretch_rounds)))
    done = np.concatenate(([0.0], np.cumsum(tasks)))
    # Equal parts of about a round each: a last round that is cut short would look like a slow one.
    parts = max(1, round(elapsed[-1]))
    edges = np.linspace(0, elapsed[-1], parts + 1)
    pace = np.maximum(np.diff(np.interp(edges, elapsed, done)), 0) / edges[1]
    stretched: Floats = np.interp(np.linspace(0, parts - 1, rounds), np.arange(parts), pace)
    return stretched

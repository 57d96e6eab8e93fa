"""Sharing the optimum's time limit between its steps. A deadline is a reading of the monotonic clock."""

from time import monotonic

SHARE_ONCE_ZERO = 0.1
"""Once the optimum is known to be zero, the search for good choices gets this much of the time left."""


def part_way(deadline: float, share: float) -> float:
    now = monotonic()
    return now + share * (deadline - now)

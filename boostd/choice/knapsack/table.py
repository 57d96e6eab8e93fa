"""The dynamic programme of the multiple-choice knapsack."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from boostd.arrays import Ints
from boostd.choice.knapsack.scores import Scores


class Table:
    """The largest gain for each number of stages and each net spending.

    Each stage picks one of its moves, which spends some units, or frees them if negative, for a gain.
    The running total stays within `span`, which holds 0, and where it can still end at `goal` or above.
    """

    def __init__(
        self, moves: Sequence[Ints], gains: Sequence[Scores], span: tuple[int, int], goal: int
    ) -> None:
        self.moves, self._gains = moves, gains
        every_move, starts = np.concatenate(moves), list(accumulate(map(len, moves[:-1]), initial=0))
        least = np.minimum.reduceat(every_move, starts).tolist()
        most = np.maximum.reduceat(every_move, starts).tolist()
        margin, slack = max(-min(least), *most), sum(most) - goal
        reachable = list(zip(accumulate(least), accumulate(most), strict=True))
        lows = [max(lowest, highest - slack, span[0]) for lowest, highest in reachable]
        highs = [min(highest, span[1]) for _, highest in reachable]
        low, high = min(0, *lows), max(0, *highs)
        self._zero, width = margin - low, high - low + 1

        self._best = best = np.full((len(moves) + 1, width + 2 * margin), -np.inf, dtype=gains[0].dtype)
        best[0, self._zero] = 0
        # shifted[stage, start] is a view of best[stage, start : start + width].
        shape, strides = (len(best), 2 * margin + 1, width), (*best.strides, best.itemsize)
        shifted = np.ndarray(shape, best.dtype, best, strides=strides)
        for stage, (first, last) in enumerate(zip(lows, highs, strict=True)):
            if first > last:
                break
            options = shifted[stage, margin - moves[stage], first - low : last - low + 1]
            options += gains[stage][:, None]
            np.maximum.reduce(options, out=best[stage + 1, self._zero + first : self._zero + last + 1])

    def best(self, stages: int, least: int, most: int) -> tuple[Any, int] | None:
        """The largest gain of the first stages when they spend from `least` to `most`, and what they spend.

        None if no moves spend that. A tie goes to the least spending.
        """
        first = max(self._zero + least, 0)
        gains = self._best[stages, first : max(self._zero + most + 1, 0)]
        if not len(gains) or gains[cell := int(gains.argmax())].real == -np.inf:
            return None
        return gains[cell], first + cell - self._zero

    def last_row(self, least: int, most: int) -> Scores:
        """The largest gain of all the stages for each spending, or minus infinity."""
        row: Scores = self._best[-1]
        first, stop = self._zero + least, self._zero + most + 1
        if first >= 0 and stop <= len(row):
            return row[first:stop]
        cells, wider = np.arange(first, stop), np.full(stop - first, -np.inf, dtype=row.dtype)
        is_inside = (cells >= 0) & (cells < len(row))
        wider[is_inside] = row[cells[is_inside]]
        return wider

    def picks(self, stages: int, spent: int) -> list[int]:
        """The moves behind an answer of `best`. A tie goes to the later stages' earlier moves."""
        picks, cell = [0] * stages, self._zero + spent
        for stage in reversed(range(stages)):
            sources = cell - self.moves[stage]
            picks[stage] = int((self._best[stage].take(sources) + self._gains[stage]).argmax())
            cell = sources[picks[stage]]
        return picks

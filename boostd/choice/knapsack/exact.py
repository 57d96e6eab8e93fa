"""The best change to some rungs under nested limits, by a table for each limit.

A limit's table has a stage for each group directly under it, and one for each limit directly under it, whose
moves are the last row of that limit's own table.

No step may be left that fits, which matters where scores fall. The tables first ignore that. If their answer
leaves a step of c units, then c becomes a threshold: wherever c or more units are spare, the tables are made
again without the rungs whose next step costs c or less. No alternative is ever cut out, so the first answer
that is an alternative is the best one.
"""

import numpy as np

from boostd.arrays import Ints
from boostd.choice.knapsack.problem import NEVER, Knapsack
from boostd.choice.knapsack.scores import Scores, in_one_tier, in_two_tiers, tiers
from boostd.choice.knapsack.table import Table

# Scores that fall on many ladders of uneven steps could need thousands. Past this the last answer is filled.
_MOST_TABLES_PER_LIMIT = 150


def table_cells(knapsack: Knapsack, widths: Ints) -> float:
    """The work for one answer, if each limit's table is that wide."""
    own = len(knapsack.costs) * float(widths[knapsack.branch_limits].sum(dtype=np.float64))
    if knapsack.tree.is_flat:
        return own
    return own + float(widths[1:].astype(np.float64) @ widths[knapsack.tree.parents[1:]])


def best_of_all(scores: Scores, knapsack: Knapsack) -> Ints:
    capacities = knapsack.capacities.tolist()
    spans = [(0, capacity) for capacity in capacities]
    return _Change(scores, knapsack, np.zeros_like(knapsack.tops), capacities, spans).best()


def best_change(scores: Scores, knapsack: Knapsack, rungs: Ints, most_spare: Ints, reach: int) -> Ints:
    """The best alternative that leaves at most `most_spare`, or `rungs` if none is found.

    Under each limit, the running total of the change in units stays within `reach`.
    """
    return _Change(scores, knapsack, rungs, most_spare.tolist(), [(-reach, reach)] * len(most_spare)).best()


class _Change:
    def __init__(
        self,
        scores: Scores,
        knapsack: Knapsack,
        rungs: Ints,
        most_spare: list[int],
        spans: list[tuple[int, int]],
    ) -> None:
        self._scores, self._knapsack, self._rungs, self._spans = scores, knapsack, rungs, spans
        costs, parents = knapsack.costs, knapsack.tree.parents
        steps = np.zeros_like(costs)
        np.subtract(costs[1:], costs[:-1], out=steps[:-1])
        largest_steps = steps.max(axis=0)
        np.putmask(steps, np.arange(len(costs))[:, None] >= knapsack.tops, NEVER)
        first, last = tiers(scores, knapsack.tops)
        # Groups with smaller steps come later. Otherwise they go backwards, and from the highest rung down,
        # so that a tie goes to the earlier group.
        order = largest_steps.argsort(kind="stable")[::-1]
        self._steps, self._gains = (
            steps.T[:, ::-1],
            (last if first is None else in_two_tiers(first, last)).T[:, ::-1],
        )
        now = knapsack.costs_at(rungs)
        self._moves = (costs - now).T[:, ::-1]
        self._spare = (knapsack.capacities - knapsack.tree.totals(knapsack.branch_limits, now)).tolist()

        self._groups = [order]
        self._inner: list[list[int]] = [[]]
        if knapsack.tree.is_flat:
            most_spare = [min(most_spare[0], int(largest_steps[order[0]]) - 1)]
        else:
            limits = knapsack.branch_limits[order]
            self._groups = [order[limits == limit] for limit in range(len(parents))]
            self._inner = [(parents == limit).nonzero()[0].tolist() for limit in range(len(parents))]
        # The cells of a row run from the most that can be spent, to the least.
        self._most = [min(spare, span[1]) for spare, span in zip(self._spare, spans, strict=True)]
        self._least = [
            max(each[0] - each[1], each[2][0]) for each in zip(self._spare, most_spare, spans, strict=True)
        ]
        self._tables: dict[tuple[int, ...], Table] = {}

    def best(self) -> Ints:
        knapsack, thresholds = self._knapsack, [0]
        while (spent := self._best_spending(thresholds)) is not None:
            rungs = np.empty_like(self._rungs)
            smallest_left = self._trace(0, thresholds, spent, NEVER - 1, rungs)
            if smallest_left == NEVER:
                return rungs
            if len(self._tables) > _MOST_TABLES_PER_LIMIT * len(self._spare):
                return knapsack.filled(rungs, in_one_tier(self._scores, knapsack.tops))
            thresholds = sorted([*thresholds, smallest_left])
        return self._rungs

    def _best_spending(self, thresholds: list[int]) -> int | None:
        row = self._row(0, thresholds)
        if not len(row) or (best := row[cell := int(row.argmax())]).real == -np.inf:
            return None
        if len(row) > 1 and len(tied := (row == best).nonzero()[0]) > 1:
            # Spend the least that lets no smaller step in than spending the most does.
            spare = self._spare[0] - self._most[0] + tied
            cell = int(tied[spare < self._steps[self._steps > spare[0]].min()][-1])
        return self._most[0] - cell

    def _row(self, limit: int, thresholds: list[int]) -> Scores:
        """The largest gain under a limit for each spending, from the most down."""
        least, most, spare = self._least[limit], self._most[limit], self._spare[limit]
        parts = [self._gains[0, :0]]
        for count, (threshold, above) in enumerate(zip(thresholds, [*thresholds[1:], NEVER], strict=True), 1):
            if (first := max(least, spare - above + 1)) <= (last := min(most, spare - threshold)):
                parts.append(self._table(limit, thresholds[:count]).last_row(first, last)[::-1])
        return np.concatenate(parts)

    def _table(self, limit: int, thresholds: list[int]) -> Table:
        """For where the last of the thresholds is spare, under this limit and all above it."""
        key = (limit, *(thresholds if self._inner[limit] else thresholds[-1:]))
        if key not in self._tables:
            groups, span = self._groups[limit], self._spans[limit]
            # A move wider than the span leaves it anyway, and would only widen the table.
            width = span[1] - span[0] + 1
            moves = list(np.minimum(np.maximum(self._moves[groups], -width), width))
            gains = list(np.where(self._steps[groups] > thresholds[-1], self._gains[groups], -np.inf))
            for inner in self._inner[limit]:
                row = self._row(inner, thresholds)
                cells = (row.real > -np.inf).nonzero()[0]
                moves.append(self._most[inner] - cells if len(cells) else np.zeros(1, dtype=np.int64))
                gains.append(row[cells] if len(cells) else np.full(1, -np.inf, dtype=row.dtype))
            self._tables[key] = Table(moves, gains, span, self._least[limit])
        return self._tables[key]

    def _trace(self, limit: int, thresholds: list[int], spent: int, room: int, rungs: Ints) -> int:
        """Fill in the rungs behind a spending. Returns the cost of the smallest step that still fits."""
        room = min(room, self._spare[limit] - spent)
        thresholds = [threshold for threshold in thresholds if threshold <= room]
        table, groups = self._table(limit, thresholds), self._groups[limit]
        picks = table.picks(len(table.moves), spent)
        own = np.array(picks[: len(groups)], dtype=np.int64)
        rungs[groups] = self._steps.shape[1] - 1 - own
        smallest = int(self._steps[groups, own].min(initial=NEVER))
        smallest = smallest if smallest <= room else NEVER
        for stage, inner in enumerate(self._inner[limit], start=len(groups)):
            inner_spent = int(table.moves[stage][picks[stage]])
            smallest = min(smallest, self._trace(inner, thresholds, inner_spent, room, rungs))
        return smallest

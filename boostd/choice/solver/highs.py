"""A program's picks as a mixed-integer model in HiGHS."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.solver.program import Program
from boostd.errors import needs_extra

_OPTIONS = {
    "output_flag": False,
    "parallel": "off",  # so that a proven result is the same every time
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "presolve": "off",  # The model is reduced already, and presolve's tolerances can cut off the optimum.
    # The search starts from good picks, which these heuristics are slow to better.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# With coefficients below its tolerance, HiGHS now and then proves a false bound.
_LEAST_COEFFICIENT = 2e-7
_COEFFICIENTS_A_SECOND = 10_000


def has_time_for(program: Program, deadline: float) -> bool:
    """Whether to hand this to HiGHS, which looks at the clock only between steps that grow with the model."""
    return bool(np.count_nonzero(program.gains) <= _COEFFICIENTS_A_SECOND * (deadline - monotonic()))


class PickModel:
    """Minimises a cost over the picks, and over whatever columns the caller adds.

    Identical groups share their columns, which count how often an item is picked. Otherwise the search
    would try every order of the same picks. So identical items must always get the same coefficient.
    """

    def __init__(self, program: Program, item_costs: Floats, gap: float) -> None:
        with needs_extra("lab"):
            import highspy

        self._highs, self._statuses = highspy.Highs(), highspy.HighsModelStatus
        for option, value in {**_OPTIONS, "mip_abs_gap": gap}.items():
            self._highs.setOptionValue(option, value)
        self._highs.HandleUserInterrupt = True
        self._program, self._identical = program, _identical_groups(program)
        self._items = np.concatenate([items[0] for items in self._identical])
        self._copies = np.concatenate([np.full(items.shape[1], len(items)) for items in self._identical])

        count = len(self._items)
        columns = np.arange(count, dtype=np.int32)
        self._highs.addVars(count, np.zeros(count), self._copies.astype(np.float64))
        self._highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
        self._highs.changeColsCost(count, columns, item_costs[self._items])
        self._starts = np.flatnonzero(np.diff(program.group[self._items], prepend=-1)).astype(np.int32)
        picks = (program.picks[program.group[self._items]] * self._copies)[self._starts].astype(np.float64)
        self._highs.addRows(len(picks), picks, picks, count, self._starts, columns, np.ones(count))

    def add_column(self, cost: float = 0.0, high: float = np.inf) -> int:
        """A continuous variable, from 0 up."""
        self._highs.addCol(cost, 0.0, high, 0, np.zeros(0, dtype=np.int32), np.zeros(0))
        return int(self._highs.getNumCol()) - 1

    def require(
        self, terms: Mapping[int, float], per_item: Floats | None, low: float, high: float = np.inf
    ) -> None:
        """Hold a sum between two limits: of added columns times coefficients, and of the items picked."""
        on_items = np.zeros(0) if per_item is None else per_item[self._items]
        is_tiny = np.abs(on_items) < _LEAST_COEFFICIENT
        if per_item is not None:
            # Leave these out, and widen the limits by the most that they could add or take away.
            slack = (on_items * self._copies)[is_tiny]
            low, high = low - slack[slack > 0].sum(), high - slack[slack < 0].sum()
        used = np.flatnonzero(~is_tiny)
        columns = np.concatenate([used, list(terms)]).astype(np.int32)
        self._highs.addRow(low, high, len(columns), columns, np.append(on_items[used], list(terms.values())))

    def require_something(self, agent: int, unless: int | None = None) -> None:
        """Keep an agent whose floor is 0 above it, unless that column is 1."""
        signs = np.sign(self._program.gains[agent])
        self.require({} if unless is None else {unless: 1.0}, signs, low=1.0 - (signs < 0).sum())

    def solve(self, start: Bools, deadline: float) -> tuple[Bools | None, float]:
        """The cheapest picks found by the monotonic deadline, if any, and a cost that no picks are below."""
        seconds = deadline - monotonic()
        if seconds <= 0:
            return None, -np.inf
        self._highs.setOptionValue("time_limit", seconds)
        counts = np.concatenate([start[items].sum(axis=0) for items in self._identical]).astype(np.float64)
        self._highs.setSolution(len(counts), np.arange(len(counts), dtype=np.int32), counts)
        self._run()
        status, solution = self._highs.getModelStatus(), self._highs.getSolution()
        picked = self._picked(np.array(solution.col_value)) if solution.value_valid else None
        info = self._highs.getInfo()
        if status not in (self._statuses.kOptimal, self._statuses.kTimeLimit) or not info.valid:
            return picked, -np.inf
        return picked, info.mip_dual_bound

    def _run(self) -> None:
        """In a thread, because Python cannot act on Ctrl-C while the main one is inside HiGHS."""
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(self._highs.run).result()
            except BaseException:
                self._highs.cancelSolve()
                raise

    def _picked(self, column_values: Floats) -> Bools:
        """Share each item's count among its identical groups, one to each in turn."""
        scores = np.zeros(len(self._program.group))
        counts = np.split(np.rint(column_values[: len(self._items)]).astype(np.int64), self._starts[1:])
        for items, count in zip(self._identical, counts, strict=True):
            chosen = np.repeat(np.arange(len(count)), count)
            scores[items[np.arange(len(chosen)) % len(items), chosen]] = 1
        return self._program.top(scores)


def _identical_groups(program: Program) -> list[Ints]:
    """For each distinct group, its items: a row for every copy of it."""
    groups: dict[tuple[int, bytes], list[Ints]] = {}
    for start, size, picks in zip(program.starts, program.group_sizes, program.picks, strict=True):
        key = (int(picks), program.gains[:, start : start + size].tobytes())
        groups.setdefault(key, []).append(np.arange(start, start + size))
    return [np.array(copies) for copies in groups.values()]

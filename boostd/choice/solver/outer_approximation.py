"""Closing the last of the gap: outer approximation of the logarithm by straight lines, in HiGHS.

At prices p, agent i is expected to get w / p. With r its utility over that, welfare is exactly

    bound(p) - (what the picks lose against the best picks at those prices) - sum of w (r - 1 - ln r)

Both losses are at least 0. So an item that alone loses more than the gap can be fixed, each r must be
near 1, and a few lines around 1 approximate the logarithm well.
"""

from time import monotonic

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.solver.highs import PickModel, has_time_for
from boostd.choice.solver.polish import polish
from boostd.choice.solver.program import Program
from boostd.choice.solver.tabu import improve

# Costs are scaled up so that the solver's own tolerances are far below the gap.
_COST_SCALE = 100.0
_MOST_TANGENTS_A_SIDE = 12
_MOST_SECANTS = 100
_SAME_UTILITY = 1e-10
# A tangent at a lower r is so steep that its coefficients must be capped.
_STEEP = 0.05
# A line this close to the tangent at 1 says only that the loss is not negative.
_FLAT = 1e-5


def close_gap(
    program: Program, prices: Floats, picked: Bools, gap: float, deadline: float
) -> tuple[Bools, float]:
    """Better picks and a bound within `gap` of them, or the best of each at the monotonic deadline.

    The picks given must leave nobody at zero.
    """
    bound, picked = program.bound(prices), picked.copy()
    if bound - program.welfare(picked) <= gap or monotonic() > deadline:
        return picked, bound

    part, held = _unsettled(program, prices, picked)
    uses_highs = has_time_for(part, deadline)
    if held.any():
        picked[held] = improve(part, picked[held], bound - gap, deadline, briefly=uses_highs)
        part, held = _unsettled(program, prices, picked)
    welfare = program.welfare(picked)
    if not held.any():
        return picked, welfare
    if bound - welfare <= gap or not uses_highs:
        return picked, bound

    model = _Shortfall(part.rescaled(program.weights / prices), bound - welfare, gap, deadline)
    model.tighten_at(picked[held])
    least_shortfall = 0.0
    while bound - least_shortfall - welfare > gap and monotonic() < deadline:
        found, least = model.solve(picked[held], deadline)
        least_shortfall = max(least_shortfall, least)
        if found is None:
            break
        if part.welfare(improved := polish(part, found.astype(np.float64), deadline)) > welfare:
            picked[held], welfare = improved, part.welfare(improved)
        if not model.tighten_at(found, picked[held]):
            break  # No new tangent helps: what remains is within the solver's tolerance.
    return picked, bound - least_shortfall


def _unsettled(program: Program, prices: Floats, picked: Bools) -> tuple[Program, Bools]:
    """The part of the program in which picks better than these could differ from the best at the prices."""
    worth = prices @ program.gains
    best_at_prices = program.top(worth)
    loss = np.abs(worth - program.rivals(best_at_prices, worth, worth))
    shortfall = program.bound(prices) - program.welfare(picked)
    return program.narrowed((loss <= shortfall) | (picked != best_at_prices), best_at_prices)


class _Shortfall:
    """A lower estimate of how far picks fall short of the bound. Utilities are in units of w / p."""

    def __init__(self, part: Program, known_shortfall: float, gap: float, deadline: float) -> None:
        worth = part.weights @ part.gains
        best = part.top(worth)
        costs = np.minimum.reduceat(np.where(best, worth, np.inf), part.starts)[part.group] - worth
        self._part, self._tangents = part, set[tuple[int, float]]()
        self._model = PickModel(part, _COST_SCALE * costs, _COST_SCALE * gap / 2)
        self._columns: dict[int, tuple[int, int]] = {}

        is_open = part.gains.any(axis=1)
        settled = part.floor[~is_open]
        self._constant = part.weights[~is_open] @ (settled - 1 - np.log(settled)) - costs[best].sum()
        spacing = np.sqrt(4 * gap / part.weights.sum())  # all tangents together then err by half the gap
        for agent in np.flatnonzero(is_open).tolist():
            # Agents not added by the deadline make the bound looser, but never false.
            if monotonic() < deadline:
                self._add_agent(agent, known_shortfall / part.weights[agent], spacing)

    def solve(self, start: Bools, deadline: float) -> tuple[Bools | None, float]:
        found, least_cost = self._model.solve(start, deadline)
        return found, least_cost / _COST_SCALE + self._constant

    def tighten_at(self, *picks: Bools) -> bool:
        """Make the estimate exact for each of these picks. False if it was already."""
        lines = len(self._tangents)
        for utilities in map(self._part.utilities, picks):
            for agent in self._columns:
                self._add_tangent(agent, float(utilities[agent]))
        return len(self._tangents) > lines

    def _add_agent(self, agent: int, most_loss: float, spacing: float) -> None:
        floor, gains = self._part.floor[agent], self._part.gains[agent]
        ratio, loss = self._model.add_column(), self._model.add_column(cost=self._part.weights[agent])
        self._columns[agent] = ratio, loss
        unpicked = floor - gains[gains < 0].sum()
        self._model.require({ratio: 1.0}, -gains, unpicked, unpicked)
        if floor == 0:
            self._model.require_something(agent)

        # r - 1 - ln r is about half the square of ln r, so this is how far ln r can stray.
        reach = min(1.2 * np.sqrt(2 * most_loss), -np.log(_STEEP))
        possible = _possible_utilities(floor, gains, np.exp(-reach), np.exp(reach))
        if possible is not None and len(possible) > 1:
            # No utility lies between neighbours, so the chords are valid too, and tighter.
            slopes = np.log1p(np.diff(possible) / possible[:-1]) / np.diff(possible)
            for start, slope in zip(possible.tolist(), slopes.tolist(), strict=False):
                self._add_line(agent, start, slope)
            return
        steps = min(int(reach / spacing) + 1, _MOST_TANGENTS_A_SIDE)
        for point in np.exp(np.linspace(-reach, reach, 2 * steps + 1)).tolist():
            self._add_tangent(agent, point)

    def _add_tangent(self, agent: int, point: float) -> None:
        if point <= 0 or (agent, point) in self._tangents:
            return
        self._tangents.add((agent, point))
        if point >= _STEEP:
            self._add_line(agent, point, 1 / point)
            return
        # Write r / point over the items, and cap each where it alone lifts the line above any ln r.
        floor, gains = self._part.floor[agent], self._part.gains[agent]
        cap = (np.log(self._part.ceiling()[agent]) - np.log(point) + 1) * point
        capped = gains.clip(-cap, cap) / point
        ratio, loss = self._columns[agent]
        unpicked = floor / point - capped[capped < 0].sum()
        self._model.require({loss: 1 / _COST_SCALE, ratio: -1.0}, capped, low=-np.log(point) - unpicked)

    def _add_line(self, agent: int, point: float, slope: float) -> None:
        """Let the line with this slope through (point, ln point) stand in for ln r."""
        if abs(slope - 1) < _FLAT:
            return
        ratio, loss = self._columns[agent]
        low = _COST_SCALE * (slope * point - np.log(point) - 1)
        self._model.require({loss: 1.0, ratio: _COST_SCALE * (slope - 1)}, None, low)


def _possible_utilities(floor: float, gains: Floats, low: float, high: float) -> Floats | None:
    """Every sum that the gains allow from `low` to `high`, and the next on each side. None if many."""
    sums = np.array([floor])
    for gain in np.abs(gains[gains != 0]):
        sums = np.sort(np.append(sums, sums + gain))
        sums = sums[np.diff(sums, prepend=-np.inf) > _SAME_UTILITY]
        sums = sums[: np.searchsorted(sums, high) + 1]
        if len(sums) > 20 * _MOST_SECANTS:
            return None
    sums = sums[max(int(np.searchsorted(sums, low)) - 1, 0) :]
    sums = sums[sums >= _STEEP]
    return sums if len(sums) <= _MOST_SECANTS else None

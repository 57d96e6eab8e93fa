"""From the rungs' values to each device's cap, by a rule or by a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boostd.allocation.curves.causes import Pressures
from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.forecast import Forecast
from boostd.allocation.curves.leftovers import with_leftovers
from boostd.allocation.curves.readings import Readings
from boostd.allocation.devices import Cause
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats, Ints
from boostd.choice import Choice, GroupLadders, Round


class Chosen(NamedTuple):
    cap_watts: Floats
    rungs: Ints | None
    how: Pressures | Cause


@dataclass(frozen=True, eq=False)
class RoundOptions:
    """One round's. Tables have a row per rung and a column per stake."""

    constraints: Constraints
    forecast: Forecast
    work: Singles
    relief: Singles
    """The two parts of each value: the coming round's work, and the floor's debt."""
    unit: Floats
    accrued: Floats
    """By application: what a round at the even split is worth, and the utility that it has."""
    need_margin: float

    @cached_property
    def is_plenty(self) -> bool:
        shares = self.constraints.shares
        return bool((shares.even_watts == shares.highest_watts).all())

    @cached_property
    def values(self) -> Floats:
        values = np.add(self.work, self.relief, out=np.empty(self.work.shape))
        values *= self.constraints.layout.stakes_by_app.spread(self.unit)
        return values

    @cached_property
    def offer(self) -> GroupLadders:
        return self.constraints.rungs.offer(self.values, self._steps)

    @cached_property
    def _steps(self) -> Ints:
        rungs, forecast = self.constraints.rungs, self.forecast
        if self.is_plenty:
            return rungs.steps
        return rungs.usable_steps(forecast.need_watts * self.need_margin, forecast.used_cells)

    def evenly(self) -> Chosen:
        return Chosen(self.constraints.shares.even_watts, None, Cause.EVEN_SPLIT)

    def by_demand(self, readings: Readings) -> Chosen:
        shares = self.constraints.shares
        return Chosen(
            shares.even_watts if self.is_plenty else shares.demand_watts(*readings), None, Cause.DEMAND
        )

    def by_rule(self, choose: Callable[[Round], Choice]) -> Chosen:
        layout, shares, rungs = self.constraints.layout, self.constraints.shares, self.constraints.rungs
        if self.is_plenty:
            return Chosen(shares.even_watts, rungs.open_tops, Cause.HIGHEST)
        chosen = choose(Round(layout.app_names, self.offer, self.accrued, shares.weights)).rungs
        assert chosen is not None, "ladders give rungs"
        rows = np.clip([chosen - 1, chosen, chosen + 1], 0, len(self.values) - 1)
        stakes = self.values.shape[1]
        # As places in a flattened table, which is twice as quick as indexing by row and column.
        below, own, above = layout.stakes_by_group.spread(rows * stakes) + np.arange(stakes)
        next_gains = self.values.take(above) - self.values.take(own)
        next_scores = layout.stakes_by_group.sum(
            next_gains * layout.stakes_by_app.spread(shares.weights / self.accrued)
        )
        last_work, last_relief = (table.take(own) - table.take(below) for table in (self.work, self.relief))
        pressures = Pressures(
            last_relief > np.maximum(last_work, 0) / 2 + 1e-6,
            self.forecast.need_watts,
            self.offer.binding_limits(chosen),
            rungs.step_watts,
        )
        return Chosen(
            with_leftovers(layout, shares, rungs, chosen, self._steps, next_scores), chosen, pressures
        )

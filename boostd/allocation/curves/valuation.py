"""From the forecast to what each rung is worth to each stake, in rounds of work at the even split.

An application's speed is the product of its curves'. A curve's is the mean of its stakes', by their shares,
except that the rest may have to wait for one that falls behind. The rules need a sum over stakes, so each
stake is valued as if it alone moved.
"""

import numpy as np

from boostd.allocation.curves.floor import Floor
from boostd.allocation.curves.grid import Places
from boostd.allocation.curves.ladders import Rungs
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.model import Forecast
from boostd.allocation.curves.moves import Moves
from boostd.allocation.curves.tuning import ROUNDING, CurveTuning
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats


class Valuation:
    """Of one round. Tables have a row per rung and a column per stake."""

    def __init__(
        self, layout: Layout, rungs: Rungs, forecast: Forecast, fair_cells: Floats, tuning: CurveTuning
    ) -> None:
        self._layout, self._rungs, self._forecast, self._tuning = layout, rungs, forecast, tuning
        self.curve: Singles = np.exp(rungs.at_rungs(forecast.speed))
        self.deviation = rungs.at_rungs(forecast.deviation)
        fair = Places(layout.stakes_by_group.spread(fair_cells))
        self._at_fair, self._deviation_at_fair = (
            np.exp(fair.read(forecast.speed)),
            fair.read(forecast.deviation),
        )

        past = np.exp(forecast.past.read(forecast.speed))
        cautious = self._cautious(past, forecast.past.read(forecast.deviation))
        self.past_speed, self._other_kinds = self._by_app(past)
        """Each application's in the round just ended, over its speed at the even split."""
        self.past_over_fair = self.past_speed / self._by_app(self._at_fair)[0]
        self.cautious_over_fair, self._cautious_other_kinds = self._by_app(cautious)

    def values(self, moves: Moves) -> Singles:
        """The coming round's work, and the effects of getting to each rung: its wait, lesson and bother."""
        layout, rungs, forecast, tuning = self._layout, self._rungs, self._forecast, self._tuning
        groups, by_group = layout.devices_by_group, layout.stakes_by_group
        now_cells = rungs.group_cells(np.where(np.isnan(moves.chosen_watts), 1e9, moves.chosen_watts))
        now = np.exp(Places(by_group.spread(now_cells)).read(forecast.speed))
        wait_share = by_group.spread(groups.max(moves.wait_share)).astype(np.float32)
        values = self.curve - wait_share * np.maximum(self.curve - now, 0)
        values += tuning.curiosity * rungs.at_rungs(forecast.lesson)
        stays = np.minimum((rungs.cells <= now_cells + ROUNDING).sum(axis=0) - 1, rungs.tops)
        stays = np.where(groups.max(np.isnan(moves.chosen_watts)), -1, stays)
        values += np.float32(tuning.move_cost) * (np.arange(len(values))[:, None] == by_group.spread(stays))
        if not layout.stakes_by_app.one_each:
            values = self._as_one_stake(values, self.curve, self._at_fair) * self._other_kinds
            values += np.maximum(-values.min(axis=0), 0)
        return values

    def relief(self, floor: Floor, weights: Floats) -> Singles:
        """What each rung saves of the cost of debt, against the lowest rung."""
        layout, by_app = self._layout, self._layout.stakes_by_app
        cautious = self._cautious(self.curve, self.deviation)
        if not by_app.one_each:
            cautious = (1 + self._as_one_stake(cautious - 1, cautious, 1)) * self._cautious_other_kinds
        owed = by_app.spread(floor.debt_rounds + 1 - layout.max_slowdown).astype(np.float32)
        cost = np.square(np.maximum(owed - cautious, 0))
        # The smallest job on a device needs as much say as all of them have together.
        own = by_app.spread(weights)
        crowd = np.maximum(
            layout.stakes_by_group.spread(layout.stakes_by_group.sum(own * self._forecast.shares)), own
        )
        price = by_app.spread(floor.price(self._tuning) * (layout.max_slowdown < 1)) * crowd / own
        return np.asarray((cost.max(axis=0) - cost) * (price / 2).astype(np.float32))

    def _cautious(self, speed: Singles, deviation: Singles) -> Singles:
        """The lower end of the speed, over that at the fair share."""
        doubt = np.abs(deviation - self._deviation_at_fair)
        # More power never slows an application, however little is known.
        least = np.where(speed > self._at_fair, self._at_fair, 0)
        return np.asarray(np.maximum(speed * np.exp(-self._tuning.caution * doubt), least) / self._at_fair)

    def _as_one_stake(self, own: Singles, speed: Singles, usual: Singles | float) -> Singles:
        """A stake's share of `own`, less what the rest would lose by waiting for it."""
        shares, keeps_pace = (
            one.astype(np.float32) for one in (self._forecast.shares, self._forecast.keeps_pace)
        )
        return np.asarray(shares * own - keeps_pace * np.maximum(usual - speed, 0))

    def _by_app(self, speeds: Singles) -> tuple[Floats, Singles]:
        """Each application's speed, from its stakes'; and for each stake, the factor from its other kinds."""
        by_curve, by_app, forecast = self._layout.stakes_by_curve, self._layout.curves_by_app, self._forecast
        mean = by_curve.sum(forecast.shares * speeds)
        logs = np.log(mean + self._tuning.keeps_pace * (by_curve.min(speeds) - mean))
        total = by_app.sum(logs)
        return np.exp(total), by_curve.spread(np.exp(by_app.spread(total) - logs, dtype=np.float32))

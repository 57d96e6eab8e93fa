"""From the forecast to what each rung is worth to each stake, in rounds of work at the even split."""

import numpy as np

from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.forecast import Forecast
from boostd.allocation.curves.grid import Places
from boostd.allocation.curves.moves import Moves
from boostd.allocation.curves.tuning import ROUNDING, CurveTuning
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats


class Valuation:
    """Of one round. Tables have a row per rung and a column per stake."""

    def __init__(
        self, constraints: Constraints, forecast: Forecast, age_rounds: Floats, tuning: CurveTuning
    ) -> None:
        self._constraints, self._forecast, at_rungs = constraints, forecast, constraints.rungs.at_rungs
        self._log_curve, self.deviation = at_rungs(forecast.speed), at_rungs(forecast.deviation)
        self.curve: Singles = np.exp(self._log_curve)
        # A lesson pays only while its job lasts, and the longer that has run, the longer it is likely to.
        age = constraints.layout.stakes_by_app.spread(age_rounds) + 1
        worth = age / (age + tuning.short_job_rounds * forecast.churn)
        self.lesson, self._tuning = at_rungs(forecast.lesson) * worth.astype(np.float32), tuning
        self._log_at_fair = constraints.fair_places.read(forecast.speed)
        self.past_speed, self._other_kinds = forecast.blend.of_apps(forecast.past_speed)
        """Each application's in the round just ended, over its speed at the even split."""

    def over_fair(self) -> tuple[Singles, Singles]:
        """Log speed against the fair share, and its deviation."""
        if not self._constraints.shares.is_tilted:
            return self._log_curve, self.deviation
        at_fair = self._constraints.fair_places.read(self._forecast.deviation)
        return self._log_curve - self._log_at_fair, self.deviation - at_fair

    def values(self, moves: Moves) -> Singles:
        """The coming round's work, and the effects of getting to each rung: its wait, lesson and bother."""
        layout, rungs, blend = self._constraints.layout, self._constraints.rungs, self._forecast.blend
        groups, by_group = layout.devices_by_group, layout.stakes_by_group
        tuning = self._tuning
        now_cells = rungs.group_cells(np.where(np.isnan(moves.chosen_watts), 1e9, moves.chosen_watts))
        now = np.exp(Places(by_group.spread(now_cells)).read(self._forecast.speed))
        wait_share = by_group.spread(groups.max(moves.wait_share)).astype(np.float32)
        lost = self.curve - now
        np.maximum(lost, 0, out=lost)
        lost *= wait_share
        values = np.subtract(self.curve, lost, out=lost)
        values += np.float32(tuning.curiosity) * self.lesson
        stays = np.clip((rungs.cells <= now_cells + ROUNDING).sum(axis=0) - 1, 0, rungs.tops)
        bonus = tuning.move_cost * ~groups.max(np.isnan(moves.chosen_watts))
        values[by_group.spread(stays), np.arange(values.shape[1])] += by_group.spread(bonus)
        if not blend.is_plain:
            values = blend.alone(values, np.exp(self._log_at_fair) - self.curve) * self._other_kinds
            values += np.maximum(-values.min(axis=0), 0)
        return values

"""`max_slowdown`: what each application is owed, and what it would cost to owe it more.

Each round adds to an application's debt its floor, less a cautious estimate of its speed against its fair
share. A rung's value is docked by the square of the debt that it would leave. So the more is owed, the more
a watt is worth there, until the debt stops growing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.forecast import Forecast, column_products
from boostd.allocation.curves.readings import Readings
from boostd.allocation.curves.tuning import CELLS, MOST_DEBT, MOST_EXPOSURE, CurveTuning
from boostd.allocation.curves.valuation import Valuation
from boostd.allocation.devices import Missing
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats

Table = NDArray[Any]


class Standings(PerApp):
    """In rounds of work at the fair share."""

    is_known: Bools = column(dtype=np.bool_)
    """It has been in a decision."""
    debt: Floats = column()
    """Below zero it is credit."""
    rounds: Floats = column()
    work: Floats = column()
    cautious_work: Floats = column()
    """These three are totals over its working time, under the half-life."""

    def ratios(self) -> tuple[Floats, Floats]:
        """The estimated and the cautious work so far, over that at the fair share."""
        worked, rounds = self.rounds > 0, np.maximum(self.rounds, 1e-30)
        work, cautious_work = np.where(worked, np.maximum([self.work, self.cautious_work], 0) / rounds, 1)
        return work, np.minimum(cautious_work, work)


class Exposures(PerApp):
    """What each curve's part of a standing rests on."""

    deviation: Floats = column()
    """The sum of the deviations of its past speeds, each with the sign of its move from the fair share."""
    recent_cells: Singles = column(rows=CELLS, dtype=np.float32)
    """The cells gained in recent rounds of this phase. What is learnt meanwhile applies to those too."""
    recent_gain: Floats = column()
    recent_deviation: Floats = column()
    """What they were last taken to come to."""


class Floor:
    def __init__(self, tuning: CurveTuning) -> None:
        self._tuning, self.standings, self.exposures = tuning, Standings(), Exposures()

    def record(
        self, constraints: Constraints, forecast: Forecast, readings: Readings, rounds: Floats, fade: float
    ) -> None:
        """Enter the round that has ended, which was so many `rounds` of each application's working time."""
        layout, tuning, standings, exposures = (
            constraints.layout,
            self._tuning,
            self.standings,
            self.exposures,
        )
        past, blend, by_curve, by_app = (
            forecast.hindsight,
            forecast.blend,
            layout.stakes_by_curve,
            layout.curves_by_app,
        )
        # What is left to doubt in a known curve is its bends, which cost the same in both directions.
        self._apart = np.where(
            forecast.missing == Missing.NOTHING, tuning.known_doubt_apart, tuning.doubt_apart
        )
        revised, cautiously_revised = map(by_app.sum, self._revise(forecast))

        cells = past.cells_gained(constraints.fair_cells, layout.stakes_by_group)
        gain, deviation = (
            column_products(by_curve.spread(one), cells) for one in (past.rises, past.deviations)
        )
        doubt = self._doubt(deviation, by_curve.spread(exposures.deviation), by_curve.spread(self._apart))
        cautious = np.exp(_short_of_zero(gain, gain - doubt))
        cautious = np.minimum(
            cautious, self._unproven(constraints, readings, self._age(constraints, forecast))
        )
        cautious_speed, self._other_kinds = blend.of_apps(cautious)

        kept = np.where(rounds > 0, fade, 1.0)
        cautious_work = rounds * cautious_speed + cautiously_revised
        debt = standings.debt * kept + rounds * (1 - tuning.floor_aim * layout.max_slowdown) - cautious_work
        standings.debt = np.clip(debt, -tuning.credit_rounds, MOST_DEBT)
        standings.rounds, standings.is_known = (
            standings.rounds * kept + rounds,
            np.ones_like(standings.is_known),
        )
        standings.work = standings.work * kept + rounds * blend.of_apps(np.exp(gain))[0] + revised
        standings.cautious_work = standings.cautious_work * kept + cautious_work

        rounds = by_app.spread(rounds)
        weights = by_curve.spread(rounds) * blend.shares
        exposures.recent_cells = exposures.recent_cells + by_curve.sum(cells * weights.astype(np.float32))
        exposures.recent_gain = exposures.recent_gain + rounds * blend.mean(gain)
        exposures.recent_deviation = exposures.recent_deviation + rounds * blend.mean(deviation)
        total = exposures.deviation + rounds * blend.mean(deviation)
        exposures.deviation = np.clip(total, -MOST_EXPOSURE, MOST_EXPOSURE)

    def relief(self, constraints: Constraints, forecast: Forecast, valuation: Valuation) -> Singles:
        """For each stake, what each rung saves of the cost of debt, against its worst rung."""
        layout, tuning, standings, blend = constraints.layout, self._tuning, self.standings, forecast.blend
        by_app, by_group = layout.stakes_by_app, layout.stakes_by_group
        age, (gain, deviation) = self._age(constraints, forecast), valuation.over_fair()
        exposure, apart = layout.stakes_by_curve.spread(
            np.array([self.exposures.deviation, self._apart], np.float32)
        )
        # These tables are the largest of a decision, so they are worked on in place.
        doubt = self._doubt(deviation, exposure, apart)
        cautious = _short_of_zero(gain, np.subtract(gain, doubt, out=doubt))
        np.exp(cautious, out=cautious)
        # Some of a debt is only doubt, which a move can settle.
        forgiveness = (-tuning.forgiveness * np.expm1(-age / tuning.young_rounds)).astype(np.float32)
        forgiven = np.multiply(forgiveness, valuation.lesson, out=doubt)
        forgiven += cautious
        np.maximum(cautious, np.minimum(forgiven, 1, out=forgiven), out=cautious)
        if not blend.is_plain:
            cautious = (1 + blend.alone(cautious - 1, 1 - cautious)) * self._other_kinds
        owed = by_app.spread(standings.debt + 1 - tuning.floor_aim * layout.max_slowdown)
        cost = np.subtract(owed.astype(np.float32), cautious, out=cautious)
        np.square(np.maximum(cost, 0, out=cost), out=cost)

        # The smallest job on a device needs as much say as all of them have together.
        weights = by_app.spread(constraints.shares.weights)
        say = np.maximum(by_group.spread(by_group.sum(weights * blend.shares)) / weights, 1)
        say *= by_app.spread(layout.max_slowdown < 1)
        # A young job may soon end, so it can owe less.
        first = np.interp(forecast.churn, [0, 1], [tuning.floor_first_rounds, tuning.churn_first_rounds])
        horizon = np.minimum(by_app.spread(standings.rounds) + first, tuning.floor_rounds)
        cost *= (say / (2 * tuning.floor_give * horizon)).astype(np.float32)
        self._add_risk(cost, constraints, owed - tuning.young_allowance * (age + 1), say)
        return np.asarray(np.subtract(cost.max(axis=0), cost, out=cost))

    def _unproven(self, constraints: Constraints, readings: Readings, age: Floats) -> Floats:
        """The most that a stake's speed counts as, while its job is too young for a cut to prove free."""
        layout, groups = constraints.layout, constraints.layout.devices_by_group
        cut = 1 - groups.max(readings.cap_watts / constraints.shares.fair_watts)
        cut = layout.stakes_by_group.spread(cut * ~groups.min(readings.drawn_watts < layout.lowest_watts))
        return np.where(cut > 0, 1 - cut * np.exp(-age / self._tuning.young_rounds), np.inf)

    def _age(self, constraints: Constraints, forecast: Forecast) -> Floats:
        """For each stake, in rounds. A job is soon taken to be long, unless others have come and gone."""
        rounds = constraints.layout.stakes_by_app.spread(self.standings.rounds)
        return rounds * (1 + (self._tuning.haste_to_age - 1) * (1 - forecast.churn))

    def _add_risk(self, cost: Singles, constraints: Constraints, at_risk: Floats, say: Floats) -> None:
        """A wrong need or a new phase can cost in one round what a young job has no time to win back.

        So such a job is guarded against the worst: that its speed falls faster than its cap.
        """
        if (at_risk > 0).any():
            risk = at_risk.astype(np.float32) - constraints.worst_speeds
            np.square(np.maximum(risk, 0, out=risk), out=risk)
            cost += np.multiply(risk, (self._tuning.young_price * say).astype(np.float32), out=risk)

    def _revise(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """For each curve, what today's knowledge adds to its recent work: as estimated, and cautiously."""
        exposures, past, tuning = self.exposures, forecast.hindsight, self._tuning
        kept = (1 - past.new_phase) * (1 - 1 / tuning.revised_rounds)
        exposures.recent_cells = cells = exposures.recent_cells * kept.astype(np.float32)
        gain, deviation = column_products(past.rises, cells), column_products(past.deviations, cells)
        revised, was = gain - kept * exposures.recent_gain, kept * exposures.recent_deviation
        earlier = exposures.deviation - was
        doubt = self._doubt(deviation, earlier, self._apart) - self._doubt(was, earlier, self._apart)
        exposures.deviation = exposures.deviation + deviation - was
        exposures.recent_gain, exposures.recent_deviation = gain, deviation
        return revised, revised - doubt

    def _doubt(self, deviation: Table, exposure: Table, apart: Table) -> Table:
        """What to take off an estimate. A curve that is wrong overstates losses as it does gains, so the
        doubt about a move partly cancels that about earlier moves the other way.
        """
        caution = self._tuning.caution
        doubt = np.asarray(exposure + deviation)
        np.abs(doubt, out=doubt)
        doubt -= np.abs(exposure)
        doubt *= caution * (1 - apart)
        own = np.abs(deviation)
        own *= caution * apart
        doubt += own
        return np.asarray(doubt)


def _short_of_zero(gain: Table, cautious_gain: Table) -> Table:
    """More power never slows an application and less never speeds it up, however little is known."""
    return np.asarray(cautious_gain * (gain * cautious_gain > 0))

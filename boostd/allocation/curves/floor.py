"""`max_slowdown`: what each application is owed, and what it would cost to owe it more.

Each round adds to an application's debt its floor, less a cautious estimate of its speed against its fair
share. A rung's value is docked by the square of the debt that it would leave. So the more is owed, the more
a watt is worth there, until the debt stops growing.
"""

import numpy as np

from boostd.allocation.curves.tuning import CurveTuning
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Floats

# In rounds. A debt that nothing can repay, as under a neighbour's maximum, must not outweigh all else.
_MOST_DEBT = 20


class Floor(PerApp):
    debt_rounds: Floats = column()
    """Of work at its fair share. Below zero it is credit."""
    rounds: Floats = column()
    work: Floats = column()
    cautious_work: Floats = column()
    """These three are totals over its working time, under the half-life."""

    def record(
        self, rounds: Floats, speeds: tuple[Floats, Floats], floor: Floats, fade: float, tuning: CurveTuning
    ) -> None:
        """Enter the `rounds` that each worked, at an estimated and a cautious speed over the fair one."""
        speed, cautious_speed = speeds
        kept = np.where(rounds > 0, fade, 1.0)
        debt = self.debt_rounds * kept + rounds * (floor - cautious_speed)
        self.debt_rounds = np.clip(debt, -tuning.credit_rounds, _MOST_DEBT)
        self.rounds = self.rounds * kept + rounds
        self.work = self.work * kept + rounds * speed
        self.cautious_work = self.cautious_work * kept + rounds * cautious_speed

    def price(self, tuning: CurveTuning) -> Floats:
        """What a round of debt adds to the worth of speed. A young job may soon end, so it can owe less."""
        return 1 / (
            tuning.floor_give * np.minimum(self.rounds + tuning.floor_first_rounds, tuning.floor_rounds)
        )

    def standings(self) -> tuple[Floats, Floats]:
        """The estimated and the cautious work so far, over that at the fair share."""
        worked, rounds = self.rounds > 0, np.maximum(self.rounds, 1e-30)
        return np.where(worked, self.work / rounds, 1), np.where(worked, self.cautious_work / rounds, 1)

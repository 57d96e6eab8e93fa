"""From an estimate to the gain that the rule is shown. It spaces boosts out, and retries the neglected."""

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.state.columns import column
from boostd.allocation.two_rungs.estimator import Estimate
from boostd.allocation.two_rungs.tuning import TINY, Tuned
from boostd.arrays import Floats


class Exploration(Tuned):
    recent_level: Floats = column()
    streak_rounds: Floats = column()
    missed_turns: Floats = column()

    def gains(self, estimate: Estimate, progress: RoundProgress, rounds: float, even_share: float) -> Floats:
        """Take in one round. Returns what a boost would add, as a fraction of the value at base."""
        tuning, level = self.tuning, progress.level
        self.recent_level = level + (self.recent_level - level) * np.exp(-rounds / tuning.recent_rounds)
        self.streak_rounds = (self.streak_rounds + rounds) * level
        self.missed_turns = (self.missed_turns + rounds * even_share * ~progress.idle) * (1 - level)

        optimism = np.exp(np.minimum((self.missed_turns / tuning.turns_to_retry) ** 2, -np.log(TINY)))
        # On rough timing, bunched boosts race through the stages that gain most and linger in the others.
        rough = estimate.roughness / (estimate.roughness + tuning.smooth)
        cost = tuning.repeat_cost * level + tuning.bunching_cost * rough * self.recent_level
        cost = cost * (1 - estimate.foreseen) + tuning.streak_cost * self.streak_rounds
        gains: Floats = np.maximum(estimate.optimistic_speedup * optimism - 1, tuning.least_gain) / (1 + cost)
        return gains

"""The shortcut: the best alternative of ladders or boosts, found without listing the alternatives."""

from boostd.choice.knapsack.listing import listed
from boostd.choice.knapsack.multiple_choice import best_rungs
from boostd.choice.knapsack.one_step import best_set
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.scores import Scores, in_two_tiers

__all__ = ["Knapsack", "Scores", "best_rungs", "best_set", "in_two_tiers", "listed"]

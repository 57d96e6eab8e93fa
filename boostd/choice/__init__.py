"""The rules of "Fair Social Choice in Dynamic Settings", as a library that needs only numpy.

The caller keeps the account of accrued utility, and shows a rule one `Round` at a time:

    rule = make_rule("linear-greedy", seed=0)
    valuations = Separable(base, boosted, units=2)  # or Ladders, GroupLadders or a matrix
    choice = rule.choose(Round(agents, valuations, accrued))
    accrued = accrued + choice.values  # or what was really observed

`play` does that for a list of rounds, and `optimum` finds the best choices in hindsight.
docs/research/rules.md describes the rules, their limits and voting.
"""

from boostd.choice.alternatives import MAX_CELLS, MAX_COLUMNS, MatrixTooLargeError
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.ladders import Ladders
from boostd.choice.limits import Limits
from boostd.choice.open_loop import play
from boostd.choice.rule import Choice, Round, Rule, Valuations
from boostd.choice.rules.greedy import Greedy
from boostd.choice.rules.linear_greedy import LinearGreedy
from boostd.choice.rules.lookahead import Lookahead
from boostd.choice.rules.registry import RULE_NAMES, has_shortcut, make_rule
from boostd.choice.rules.round_robin import RoundRobin
from boostd.choice.rules.stochastic import Stochastic
from boostd.choice.rules.update import Update
from boostd.choice.rules.utilitarian import Utilitarian
from boostd.choice.separable import Separable
from boostd.choice.solver.optimum import Optimum, best_committee, optimum
from boostd.choice.stakes import Stakes
from boostd.choice.voting import borda, elect_committee, plurality
from boostd.choice.welfare import log_nsw

__all__ = [
    "MAX_CELLS",
    "MAX_COLUMNS",
    "RULE_NAMES",
    "Choice",
    "Greedy",
    "GroupLadders",
    "Ladders",
    "Limits",
    "LinearGreedy",
    "Lookahead",
    "MatrixTooLargeError",
    "Optimum",
    "Round",
    "RoundRobin",
    "Rule",
    "Separable",
    "Stakes",
    "Stochastic",
    "Update",
    "Utilitarian",
    "Valuations",
    "best_committee",
    "borda",
    "elect_committee",
    "has_shortcut",
    "log_nsw",
    "make_rule",
    "optimum",
    "play",
    "plurality",
]

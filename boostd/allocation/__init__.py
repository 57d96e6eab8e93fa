"""Estimates, the valuation matrix, accrued utility and the decision.

    allocator = Allocator(Settings(boosts=2), [App("etl"), App("ml"), App("web")])
    decision = allocator.step(Observation(seconds, tasks, boosted, eligible))  # once a round

With `Settings(budget_watts=...)` it hands out any wattage, and observations carry caps and draws.
A round flows `counts -> two_rungs or curves (any wattage) -> accrued_utility -> the rule`.
"""

from boostd.allocation.allocator import Allocator
from boostd.allocation.devices import Limit, ListedDevice
from boostd.allocation.matrix import ValuationMatrix, ladder_matrix, valuation_matrix
from boostd.allocation.records import BASELINE_RULES, App, Decision, Observation, Settings, Utility
from boostd.allocation.two_rungs.profile_position import ProfilePositions

__all__ = [
    "BASELINE_RULES",
    "Allocator",
    "App",
    "Decision",
    "Limit",
    "ListedDevice",
    "Observation",
    "ProfilePositions",
    "Settings",
    "Utility",
    "ValuationMatrix",
    "ladder_matrix",
    "valuation_matrix",
]

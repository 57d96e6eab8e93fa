"""From the draw: each device's need, the cap past which it gains nothing in its present phase.

    draw = held_draw(min(cap, need))

The need is a hidden Markov chain on the grid. It stays until the phase ends, and is then drawn from the
device's earlier needs, or is a new one.
"""

import numpy as np

from boostd.allocation.curves.grid import CELL_STARTS, Grid
from boostd.allocation.curves.held_draw import HeldDraw
from boostd.allocation.curves.tuning import (
    ARRIVAL_ROUNDS,
    CELLS,
    IDLE_CELLS,
    NEEDS_REMEMBERED,
    RESTLESS_FROM,
    RESTLESS_ROUNDS,
    SURPRISE,
    USE_SPREAD,
    CurveTuning,
)
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats

# In cells above the grid's lowest point: one need below the grid, one in each cell, and one above.
NEEDS = np.arange(-0.5, CELLS + 1, dtype=np.float32)[:, None]
_VARIANCE_IN_A_CELL = 1 / 12


class Needs(PerApp):
    chances: Singles = column(rows=len(NEEDS), dtype=np.float32)
    """Of each need, in the round just ended."""
    history: Singles = column(rows=len(NEEDS), dtype=np.float32)
    """The seconds lately spent with each need."""
    restlessness: Floats = column()
    """The share of recent rounds in which the draw changed by itself."""
    arrivals: Floats = column()
    """How many times over newcomers have lately taken it."""


class NeedModel:
    def __init__(self, tuning: CurveTuning) -> None:
        self._tuning = tuning
        self.held_draw, self.needs = HeldDraw(), Needs()
        any_need = np.append(np.full(CELLS + 1, 1 / (CELLS + 1)), tuning.hunger_odds)
        self._any_need = (any_need / any_need.sum()).astype(np.float32)[:, None]
        # For each cell and each need, how much of the cell lies under that need and its headroom.
        reach = NEEDS.T + tuning.headroom * CELLS - CELL_STARTS
        self._useful = np.clip(reach, 0, 1).astype(np.float32)
        self._used = np.clip(NEEDS.T - CELL_STARTS, 0, 1)

    def learn(
        self, grid: Grid, seconds: float, cap_watts: Floats, drawn_watts: Floats
    ) -> tuple[Floats, Floats]:
        """Take in one round. Returns min(cap, need) in watts, and the sign that a phase has just ended."""
        needs, tuning, measured = self.needs, self._tuning, np.isfinite(drawn_watts)
        height, log_draw = np.log([cap_watts, drawn_watts] / grid.lowest_watts)
        # A draw that changes by itself is a sign of a new phase, even where the need seems much the same.
        surprise = self.held_draw.learn(height, log_draw, tuning)
        sign = (1 + surprise / 5) ** 3
        needs.restlessness = (
            needs.restlessness + measured * ((surprise > SURPRISE) - needs.restlessness) / RESTLESS_ROUNDS
        )
        held_height, height_variance = self.held_draw.height_of(np.fmin(log_draw, height + 1), tuning)
        # From here on, watts are in cells above the grid's lowest point.
        offset = grid.lowest_watts / grid.cell_watts
        cap = cap_watts / grid.cell_watts - offset
        seen = np.minimum(np.maximum(offset * np.expm1(held_height), -IDLE_CELLS), cap)
        height_variance = np.minimum(height_variance + USE_SPREAD**2, 1)
        cap32, seen32, variance = np.array([cap, seen, height_variance * (seen + offset) ** 2], np.float32)

        expected = np.minimum(NEEDS, cap32)
        np.minimum(expected[0], seen32, out=expected[0])  # the need below the grid stands for any there
        precision = 1 / (variance + np.float32(_VARIANCE_IN_A_CELL) * (cap32 > NEEDS))
        # Student's t with 5 degrees of freedom.
        closeness = 1 / (1 + (seen32 - expected) ** 2 * precision / 5)
        likelihood = closeness * closeness * closeness * np.sqrt(precision)
        likelihood[:, ~measured] = 1

        stayed, changed = self._after(seconds)
        changed *= np.minimum(sign, 1e6).astype(np.float32)
        # A phase that began during the round gives a draw anywhere between the old need's and its own.
        before = needs.chances / (needs.chances.sum(axis=0) + np.float32(1e-30))
        old = (before * expected).sum(axis=0)
        between = ((seen32 - old) * (expected - seen32) > 0) * (measured & before.any(axis=0))
        width = np.abs(expected - old) + 2 * np.sqrt(variance + np.float32(_VARIANCE_IN_A_CELL))
        midway = changed * between * np.float32(tuning.midway_odds) / width
        changed *= likelihood
        changed += midway
        chances = stayed * likelihood + changed
        total = chances.sum(axis=0)
        # The floor keeps single precision out of its slow, denormal range.
        needs.chances = chances / total + np.float32(1e-12)
        midway /= total
        chance_of_midway = midway.sum(axis=0)
        self._past = needs.chances + (before * chance_of_midway - midway) / 2
        kept = float(np.exp(-seconds / (NEEDS_REMEMBERED * self._tuning.phase_seconds)))
        # A need that was only guessed from part of a round must not make itself familiar.
        needs.history = needs.history * kept + np.maximum(needs.chances - midway, 0) * seconds
        used = ((needs.chances - midway) * expected).sum(axis=0) + chance_of_midway * seen32
        used_watts = (used + offset) * grid.cell_watts
        chance_of_change = changed.sum(axis=0)
        needs.arrivals = needs.arrivals * (1 - 1 / ARRIVAL_ROUNDS)
        self._if_changed = changed / (chance_of_change + np.float32(1e-30))
        # The counts have their own idea of how often phases end, so they get only what the draw adds to that.
        expected_change = self._ends(seconds)
        shown = np.maximum(chance_of_change / total - expected_change, 0) / max(1 - expected_change, 1e-6)
        return np.where(measured, used_watts, cap_watts), shown.astype(np.float64)

    def doubt(self, new_phase: Floats) -> None:
        """Call after `learn`, with the chance of a new phase that the counts give: a low cap hides it."""
        self.needs.chances += new_phase.astype(np.float32) * (self._if_changed - self.needs.chances)

    def forget(self, share: Floats) -> None:
        """Newcomers have taken this share of each device, and what the others needed says nothing of them."""
        kept = (1 - share).astype(np.float32)
        self.needs.chances = self.needs.chances * kept + self._any_need * (1 - kept)
        self.needs.history = self.needs.history * kept
        self.needs.restlessness, self.needs.arrivals = (
            self.needs.restlessness * kept,
            self.needs.arrivals + share,
        )
        self.held_draw.sums, self.held_draw.gap = self.held_draw.sums * kept, self.held_draw.gap * kept

    def was_useful(self, measured: Bools) -> Singles:
        """For each cell of the grid, the chance that the round just ended had a use for its watts."""
        useful: Singles = self._used @ self._past
        return self._at_least_in_bursts(useful, measured)

    def _at_least_in_bursts(self, useful: Singles, measured: Bools) -> Singles:
        """Where phases are shorter than a round, a draw under the cap can hide one that was held back."""
        tuning = self._tuning
        hidden = np.clip(tuning.restless_doubt * (self.needs.restlessness - RESTLESS_FROM), 0, 1)
        if len(some := np.flatnonzero(hidden)):
            history = self.needs.history[:, some]
            at_times = self._used @ history * (hidden[some] / (history.sum(axis=0) + 1e-9)).astype(np.float32)
            useful[:, some] += at_times * (1 - useful[:, some])
        useful[:, ~measured] = 1
        return useful

    def useful(self, seconds: float, measured: Bools) -> Singles:
        """For each cell of the grid, the chance that the coming round has a use for its watts."""
        stayed, changed = self._after(seconds)
        chances = stayed + changed
        useful: Singles = self._useful @ chances / chances.sum(axis=0)
        return self._at_least_in_bursts(useful, measured)

    def _ends(self, seconds: float) -> float:
        return -float(np.expm1(-max(seconds, 1e-3) / self._tuning.phase_seconds))

    def _after(self, seconds: float) -> tuple[Singles, Singles]:
        """The chance of each need so much later: with the same phase, and with a new one."""
        tuning, history = self._tuning, self.needs.history
        ends = self._ends(seconds)
        # The more phases it has been through, the likelier that the next is like one of them.
        new_need_chance = tuning.new_need_chance / (1 + tuning.familiarity * self.needs.restlessness)
        familiar = (1 - new_need_chance.astype(np.float32)) / (history.sum(axis=0) + tuning.phase_seconds)
        unfamiliar = 1 - familiar * history.sum(axis=0)
        return self.needs.chances * (1 - ends), history * (ends * familiar) + self._any_need * (
            ends * unfamiliar
        )

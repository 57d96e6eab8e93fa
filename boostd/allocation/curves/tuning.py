"""The model's fitted constants. `python benchmarks/fit_curves.py fit` fits them, on generated scenarios."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CurveTuning:
    """An elasticity is the slope of log speed against log cap: at 1, speed is in proportion to the cap."""

    low_elasticity: float = 0.99
    high_elasticity: float = 0.4
    """Expected of a held-back package, at the lowest and at the highest cap, before any evidence."""
    shared_deviation: float = 0.2
    """Of each term by which all the applications' elasticities depart from that together."""
    own_deviation: float = 0.28
    """Of each term by which one application departs from the others."""
    phase_deviation: float = 0.27
    """Of the elasticity of one phase, around its application's, before any evidence."""

    phase_seconds: float = 43.0
    """The expected length of a phase."""
    pace_jump: float = 0.61
    """The deviation of the change in log pace from one phase to the next."""
    pace_drift: float = 0.22
    """Its drift within a phase over one round, as a share of the noise in its counts."""

    draw_deviation: float = 0.0067
    """The least relative error in the draw that is expected of a held-back package."""
    tilt_deviation: float = 0.088
    """Of the slope of log(draw / cap) against log cap, in a held-back package, before any evidence."""
    new_need_chance: float = 0.42
    """That a new phase needs a wattage unlike the application's earlier ones."""
    hunger_odds: float = 3.7
    """The odds that such a phase could use more than the highest cap."""
    headroom: float = 0.022
    """Power is valued this far past the need, as a share of the range, so that a rise in need shows."""

    curiosity: float = 0.6
    """What a move is worth for what it will teach, per deviation of log speed that it should settle."""
    move_cost: float = 0.0029
    """A cap moves only to gain this share of a round's work."""

    idle_gaps: float = 3
    least_gap_rounds: float = 1.74
    long_memory: float = 70
    caution: float = 1.0
    floor_give: float = 0.005
    floor_first_rounds: float = 20
    floor_rounds: float = 300
    credit_rounds: float = 5
    keeps_pace: float = 0.7
    need_margin: float = 1.05
    need_chance: float = 0.3


TUNING = CurveTuning()

CELLS = 20
"""The grid has one more point than this, evenly spaced in watts, whatever the size of a step."""
MAX_STEPS = 500
ROUNDING = 1e-9

"""Every tuned constant of the two-rung estimator. `python benchmarks/refit.py` fits them.

Speed-ups and paces are compared in logs. Roughness is the relative variance of the pace over a round of work.
A surprise is a squared miss, in variances. All are used elementwise, so a fit can try many values at once.
"""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.state.columns import PerApp


@dataclass(frozen=True)
class Tuning:
    long_memory: float = 70  # rounds or readings that a slow running mean looks back
    short_memory: float = 11.3  # the same for a quick one: of lumps, and of a profile's boosts
    # Counts
    idle_gaps: float = 3  # idle means silent for this many of the application's usual gaps
    least_gap_rounds: float = 1.74  # no usual gap is shorter
    late_votes: float = 2.64  # counts are late past this many votes, of at most 2 for a change of level
    lump_tasks: float = 3.47  # a lump is this many tasks, after a round with none
    lump_discount: float = 6.12  # evidence that is all lumps is divided by one more than this
    # The Kalman filter
    least_roughness: float = 0.00149  # also the first guess
    usual_surprise: float = 1.67  # roughness rises with a surprise above this, and falls with one below
    most_surprise: float = 9.18  # a greater one raises it no further
    most_drift: float = 0.0527  # up to this much roughness is drift, and the rest is jitter
    new_phase_surprise: float = 4.14  # as likely to be a new phase as noise
    new_phase_steepness: float = 0.3  # the log odds of a new phase, for each unit of surprise
    new_phase_tasks: float = 1.46  # a new phase may have begun this many tasks before it showed
    held_up_tasks: float = 2.58  # a count that stands still with this many due is ignored until it moves
    most_fall: float = 4.8  # one count divides the pace or the speed-up by no more than this
    wander: float = 0.0558  # the variance of the speed-up within a phase
    # Phases
    slow_pace: float = 0.31  # in tasks a round; paces far below this cannot be told apart
    phase_width: float = 0.15  # paces further apart are different phases
    phase_variance: float = 0.0356  # of the speed-up, between one application's phases
    uncompared_rounds: float = 1.86  # evidence halves after this many boosted rounds in a row
    second_look_doubt: float = 2.53  # a second look's variance, for each of roughness or of change in pace
    surprise_to_halve: float = 50  # a second look that surprises this much halves what is remembered
    latest_weight: float = 0.65  # of the filter's speed-up, against the phase's
    # The population
    first_mean: float = 0.884  # of all speed-ups, before any evidence
    first_variance: float = 0.137  # between applications, before any evidence
    first_precision: float = 12.5  # what those two guesses are worth
    least_variance: float = 0.00527  # between applications, and of a second look
    smooth: float = 0.0418  # the roughness below which single boosts can be measured
    outlier: float = 11.8  # an application whose surprise is this great is judged alone
    # Exploration. A cost of 1 halves a gain.
    repeat_cost: float = 0.046  # of a boost straight after another, which teaches little
    streak_cost: float = 0.00841  # for each boosted round in a row
    bunching_cost: float = 0.379  # of recent boosts, on rough timing
    recent_rounds: float = 2.54  # how long a boost stays recent
    turns_to_retry: float = 80  # missed turns after which a speed-up is taken to be e times its estimate
    least_gain: float = 0.01  # so that a spare boost goes to a working application before an idle one
    # Profiles and laps
    profile_error: float = 0.19  # a profile whose speed-ups are this far out weighs the same as the counts
    profile_base_weight: float = 0.102  # of its misses at base, against its boosted ones
    lap_evidence: float = 5.72  # the log likelihood that a period needs
    lap_variance: float = 0.00946  # of a stretch's work from lap to lap, at the least
    lap_doubt: float = 1.29  # the variance that laps show is multiplied by this
    lap_rounding: float = 0.315  # the variance of a stretch's count, in tasks squared
    lap_speedup_variance: float = 0.12  # between one lap's stretches
    lap_memory: float = 21.1  # rounds over which a lap's misses are compared with the filter's

    def of(self, app: int) -> "Tuning":
        """One application's, where a fit has given each its own."""
        return Tuning(
            *(float(one[app]) if isinstance(one, np.ndarray) else one for one in vars(self).values())
        )


TUNING = Tuning()

# Limits on memory and CPU time, which are not fitted. The first three are part of the stored form.
PHASES = 8
HISTORY_ROUNDS = 512
LAP_MARKS = 128
LAP_APPS = 128  # with more applications than this, no laps are learnt
LAP_APPS_DEPARTED = 16
LAPS_COMPARED = 24  # in the search for a period
STUDY_ROUNDS = 32  # between two searches for an application's period
PERIOD_STEPS = 2048
PERIOD_PEAKS = 4

TINY = 1e-9  # keeps divisions and logs finite


class Tuned(PerApp):
    def __init__(self, tuning: Tuning = TUNING) -> None:
        super().__init__()
        self.tuning = tuning

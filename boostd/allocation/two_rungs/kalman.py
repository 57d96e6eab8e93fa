"""Follows each application's pace, and draws evidence of its speed-up from every change of level.

An extended Kalman filter. Time is in rounds, and the state is (u, p, s): the tasks done but not yet counted,
the pace at base, and the log of the speed-up. Over t rounds, b of them boosted, in which n tasks are counted:

    w  = t + b (exp(s) - 1)         the work done, in rounds at base
    u' = u + p w - n + jitter       jitter and drift share a variance of r p^2 w; the roughness r is learned
    p' = p + drift + jump           a jump is a new phase, and is as likely as the count is surprising
    s' = m + k (s - m) + wander     m is remembered for this pace; the retention k falls with work and jumps
    0 <= u' < 1                     the measurement, and all that a whole count says

Keeping u is what lets the filter learn from less than a task a round.
"""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.state.columns import column
from boostd.allocation.two_rungs.tuning import TINY, Tuned
from boostd.arrays import Bools, Floats

# One count changes no variance by more than this factor, which keeps the covariances well conditioned.
_MOST_CHANGE = 1e4
_UNIFORM_VARIANCE = 1 / 12


@dataclass(frozen=True, eq=False)
class Evidence:
    """A measurement of the log speed-up, in the form that adds up."""

    precision: Floats
    weighted: Floats
    """The measurement times its precision."""


class KalmanFilter(Tuned):
    uncounted: Floats = column()
    pace: Floats = column(1.0)
    log_speedup: Floats = column()
    # The covariances of u, p and s.
    uu: Floats = column(1.0)
    up: Floats = column()
    us: Floats = column()
    pp: Floats = column(1.0)
    ps: Floats = column()
    ss: Floats = column(1.0)

    started: Bools = column(dtype=np.bool_)
    """False after a pause or a hole in the counts, until the next count."""
    unseen_work: Floats = column()
    """Since a count was last taken in."""
    new_phase: Floats = column()
    """The chance that one began in the latest round."""
    retention: Floats = column()
    log_roughness: Floats = column()
    roughness_rounds: Floats = column()
    """How many counts `log_roughness` rests on."""

    @property
    def roughness(self) -> Floats:
        return np.where(self.roughness_rounds > 0, np.exp(self.log_roughness), self.tuning.least_roughness)

    def advance(self, rounds: float, boosted_rounds: Floats) -> None:
        """The prediction step."""
        tuning, speedup, roughness = self.tuning, np.exp(self.log_speedup), self.roughness
        work = (rounds + boosted_rounds * (speedup - 1)) * self.started
        jacobian = self.pace * boosted_rounds * speedup * self.started  # of u' by s
        noise = self.pace**2 * work * roughness
        drift = noise * tuning.most_drift / (roughness + tuning.most_drift)

        up = self.up + work * self.pp + jacobian * self.ps
        us = self.us + work * self.ps + jacobian * self.ss
        self.uu = self.uu + work * (self.up + up) + jacobian * (self.us + us)
        self.uu += drift * work**2 / 3 + noise - drift
        self.up, self.us, self.pp = up + drift * work / 2, us, self.pp + drift
        self.uncounted, self.unseen_work = self.uncounted + self.pace * work, self.unseen_work + work
        self.retention = np.exp(-work / tuning.long_memory) * self.started

    def correct(self, tasks: Floats, counted: Bools) -> Evidence:
        """The update step. It treats the prediction of u as uniform, and cuts it to the range from 0 to 1."""
        tuning = self.tuning
        seen = counted & self.started & ((tasks > 0) | (self.uncounted <= tuning.held_up_tasks))
        expected, steady_variance = self.uncounted - tasks * seen, self.uu
        jump_work = self._allow_for_jump(tasks, expected, seen)

        reach = np.sqrt(self.uu / _UNIFORM_VARIANCE) / 2
        low, high = _within_a_task(expected - reach), _within_a_task(expected + reach)
        miss = ((low + high) / 2 - expected) * seen
        left = np.maximum((high - low) ** 2 * _UNIFORM_VARIANCE, np.minimum(self.uu, 1) / _MOST_CHANGE)
        kept = np.where(seen, np.minimum(left / self.uu, 1), 1.0)
        pull, information = miss / self.uu, (1 - kept) / self.uu
        self._learn_roughness(miss**2 / steady_variance, 1 - kept)

        shift = np.log(np.maximum(1 + self.us * pull, 1 / tuning.most_fall))
        variance = np.maximum(self.ss - self.us**2 * information, self.ss / _MOST_CHANGE)
        precision = 1 / variance - 1 / self.ss
        evidence = Evidence(precision, precision * self.log_speedup + shift / variance)

        slowest = np.where(tasks > 0, tasks / jump_work, self.pace) / tuning.most_fall + TINY
        self.pace = np.where(seen, np.maximum(self.pace + self.up * pull, slowest), self.pace)
        self.uncounted, self.log_speedup, self.ss = expected + miss, self.log_speedup + shift, variance
        self.pp = np.maximum(self.pp - self.up**2 * information, self.pace**2 / _MOST_CHANGE)
        self.ps = self.ps - self.up * self.us * information
        self.uu, self.up, self.us = self.uu * kept, self.up * kept, self.us * kept
        self.unseen_work = self.unseen_work * ~seen
        return evidence

    def start(self, who: Bools, tasks: Floats, rounds: Floats, boosted_rounds: Floats) -> None:
        """Take the pace from a first count. If that was boosted, the pace is as unsure as the speed-up."""
        boosted_work = boosted_rounds * np.exp(self.log_speedup)
        work = np.where(who, rounds - boosted_rounds + boosted_work, 1)
        pace, boosted_share = np.maximum(tasks, self.tuning.slow_pace) / work, boosted_work / work
        variance = pace**2 * (self.tuning.most_drift + boosted_share**2 * self.ss) + 1 / work**2
        self.pace[who], self.pp[who] = pace[who], variance[who]
        self.ps[who] = -(pace * boosted_share * self.ss)[who]
        self.uncounted[who], self.uu[who] = 1 / 2, _UNIFORM_VARIANCE
        self.up[who] = self.us[who] = self.unseen_work[who] = 0
        self.started = self.started | who

    def reconsider(self, evidence: Evidence) -> None:
        """Take in evidence that the filter itself has missed."""
        total = evidence.precision + 1 / self.tuning.first_variance
        self.log_speedup += (evidence.weighted - evidence.precision * self.log_speedup) / total
        self.retention = self.retention + (1 - self.retention) * evidence.precision / total

    def revert(self, remembered: Floats, variance: Floats) -> None:
        """The model's step for s, given m and its variance."""
        kept = self.retention
        self.log_speedup = np.maximum(remembered + kept * (self.log_speedup - remembered), 0)
        self.ss = kept**2 * self.ss + (1 - kept**2) * (variance + self.tuning.wander)
        self.us, self.ps = self.us * kept, self.ps * kept

    def _allow_for_jump(self, tasks: Floats, expected: Floats, seen: Bools) -> Floats:
        """Loosen the pace by the odds of a jump, which is no speed-up. Returns the work since it."""
        tuning = self.tuning
        surprise = (expected - _within_a_task(expected)) ** 2 / self.uu
        surprise *= (self.uncounted + 1) / (tasks + 1)  # paces rise by more than they can fall
        log_odds = (surprise - tuning.new_phase_surprise) * tuning.new_phase_steepness
        odds = np.exp(np.minimum(log_odds, np.log(_MOST_CHANGE))) * seen
        work = np.maximum(self.unseen_work, TINY)
        span: Floats = work + tuning.new_phase_tasks / (self.pace + tasks / work)
        jump = self.uu * odds
        self.uu, self.up, self.pp = self.uu + jump, self.up + jump / span, self.pp + jump / span**2
        self.new_phase, self.retention = odds / (1 + odds), self.retention / (1 + odds)
        return span

    def _learn_roughness(self, surprise: Floats, weight: Floats) -> None:
        tuning, before = self.tuning, np.log(self.roughness)
        self.roughness_rounds = self.roughness_rounds * (1 - weight / tuning.long_memory) + weight
        excess = np.minimum(surprise, tuning.most_surprise) - tuning.usual_surprise * weight
        moved = before + excess / (self.roughness_rounds + 1)
        self.log_roughness = np.minimum(np.maximum(moved, np.log(tuning.least_roughness)), 1)


def _within_a_task(tasks: Floats) -> Floats:
    return np.minimum(np.maximum(tasks, 0), 1)

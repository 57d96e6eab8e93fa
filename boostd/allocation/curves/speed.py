"""From the counts: each application's log speed against the watts that it can use.

    log pace = phase's pace + usual curve + shared, own and phase's terms + trust * profile's departure

Each application has a Kalman filter whose mean is linear in the shared terms, which are solved for from all
the applications' evidence. That is exact, at a cost linear in their number (Friedland's two-stage filter).
"""

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.grid import Grid, Places
from boostd.allocation.curves.jumps import Jumps
from boostd.allocation.curves.lateness import Lateness
from boostd.allocation.curves.segments import Segments
from boostd.allocation.curves.shared_terms import SharedTerms
from boostd.allocation.curves.spans import FEATURES, EndedSpans, Spans
from boostd.allocation.curves.tuning import (
    CELLS,
    FAINT_JUMP,
    FIRST_NOISE,
    JUMP_WIDENING,
    LEAST_NOISE,
    MEMORY_SECONDS,
    MOST_NOISE,
    MOST_PHASE_VARIANCE,
    NOISE_HASTE,
    NOISE_SPANS_REMEMBERED,
    OWN_TERMS,
    PHASES_REMEMBERED,
    SHARED_TERMS,
    SPANS_BEFORE_THE_FIRST,
    TRUST_DEVIATION,
    USUAL_RANGE,
    CurveTuning,
)
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats

# A span's features are the shared terms, then the profile's departure from the usual curve.
_SHARED = _DEPARTURE = SHARED_TERMS
# An application's unknowns: these three, then its own terms.
_PACE, _TRUST, _PHASE = range(3)
_UNKNOWNS = _PHASE + 1 + OWN_TERMS
_CURVE, _OWN_UNKNOWNS = slice(_PHASE, None), slice(_PHASE + 1, None)
_TERM_OF = np.array([0, *range(OWN_TERMS)])
"""For the phase's term and each own term, the shared term that has the same shape."""

_LOG_CAPS = np.log(np.linspace(1, USUAL_RANGE, CELLS + 1))
_MIDDLES = (np.arange(CELLS) + 0.5) / CELLS


def _log_speed(elasticity: Floats) -> Singles:
    """From an elasticity in each cell to a log speed at each grid point."""
    rises = np.cumsum(elasticity * np.diff(_LOG_CAPS), axis=-1)
    return np.insert(rises, 0, 0, axis=-1).astype(np.float32)


_TERMS = _log_speed(np.cos(np.pi * np.arange(_SHARED)[:, None] * _MIDDLES))
_TERMS -= _TERMS.mean(axis=1, keepdims=True)
_AS_SHARED = np.eye(_SHARED, dtype=np.float32)[:, _TERM_OF]
_OWN = _TERMS[:OWN_TERMS]
_OWN_PAIRS = (_OWN[:, None] * _OWN).reshape(-1, CELLS + 1)
_CROSS_PAIRS = 2 * (_OWN[:, None] * _TERMS).reshape(-1, CELLS + 1)


class Filters(PerApp):
    """The tables are departures from the prior, so that a newcomer's are zero."""

    mean: Singles = column(rows=_UNKNOWNS * (1 + _SHARED), dtype=np.float32)
    """For each unknown: a constant, then a coefficient of each shared term."""
    covariance: Singles = column(rows=_UNKNOWNS**2, dtype=np.float32)
    log_noise_variance: Floats = column(2 * np.log(FIRST_NOISE))
    spans: Floats = column()
    last_cells: Floats = column(np.nan)
    round_variance: Floats = column(np.inf)
    """The noise of the latest span, times the rounds that it took."""
    phase_variance: Floats = column()
    """How much more than is usual its phases' elasticities have been seen to vary."""
    other_kinds: Floats = column()
    """What moves on the application's other kinds of device have added to its log speed, in all."""


class SpeedModel:
    def __init__(self, tuning: CurveTuning, round_seconds: float) -> None:
        self._tuning, self._round_seconds = tuning, round_seconds
        self.filters, self.spans, self.shared = Filters(), Spans(), SharedTerms()
        self.lateness, self.jumps = Lateness(), Jumps()
        elasticity = tuning.low_elasticity + (tuning.high_elasticity - tuning.low_elasticity) * _MIDDLES
        self._usual = _log_speed(elasticity)
        # As terms, so that a span need not carry the usual curve as a feature of its own.
        self._usual_terms = np.linalg.lstsq(_TERMS.T, self._usual - self._usual.mean())[0]
        own = [tuning.own_deviation] * OWN_TERMS
        deviations = [tuning.pace_jump, TRUST_DEVIATION, tuning.phase_deviation, *own]
        self._prior = np.diag(np.square(deviations)).astype(np.float32)[:, :, None]

    def set_curves(self, grid: Grid, profile_curves: Singles, by_app: Segments, kind_shares: Floats) -> None:
        """`profile_curves` are log speeds on the grid, and NaN for a curve with no profile.

        Each kind of device starts with its share of the usual curve, so that the best split is the even one.
        """
        self._by_app, self._usual_share = by_app, kind_shares.astype(np.float32)
        log_range = np.log1p(CELLS * grid.cell_watts / grid.lowest_watts)
        self._scale = np.minimum(log_range / _LOG_CAPS[-1], 1).astype(np.float32)
        departure = profile_curves - self._usual[:, None] * (self._scale * self._usual_share)
        self._departure = np.nan_to_num(departure - departure.mean(axis=0))
        self._has_profiles = bool(self._departure.any())
        self._solve()

    @property
    def log_pace(self) -> Floats:
        """Add `log_speed` for the log of the tasks a second."""
        return np.asarray(self._unknowns[_PACE] + self.filters.other_kinds)

    def learn(self, progress: RoundProgress, used: Places, phase_change: Floats) -> tuple[Bools, Floats]:
        """Take in one round, in which min(cap, need) was `used`.

        Returns where a span has ended, and the chance that its pace was that of a new phase.
        """
        filters = self.filters
        before = Places(np.where(np.isnan(filters.last_cells), used.cells, filters.last_cells))
        filters.last_cells = used.cells
        now, earlier = self._features(used), self._features(before)
        other_moves = self._follow_other_kinds(used, before, (now - earlier)[:_SHARED])
        expected = self._usual_terms @ now[:_SHARED] * self._usual_share + filters.other_kinds
        timing_variance = self.lateness.learn(progress, expected)
        features = now + self.lateness.share.astype(np.float32) * (earlier - now)
        other_kinds = filters.other_kinds - self.lateness.share * other_moves
        spans = self.spans.extend(progress, features, other_kinds, phase_change, timing_variance)
        self.shared.rounds = self.shared.rounds + 1
        self.shared.fade(np.exp(-progress.round_seconds / MEMORY_SECONDS))
        if not spans.ended.any():
            return spans.ended, np.zeros(len(spans.ended))
        new_phase = self._correct(spans)
        self._solve()
        return spans.ended, new_phase

    def doubt_pace(self, variance: Floats) -> None:
        """For when the watts in use seem to move only because the draw is read in a new way."""
        self._covariance()[_PACE, _PACE] += variance

    def variances_from(self, *anchors: Places) -> list[Singles]:
        """For each anchor, of the difference in log speed between each grid point and that anchor."""
        shared_at_points = ((self._shared_covariance @ _TERMS) * _TERMS).sum(axis=1)
        at_points = _OWN_PAIRS.T @ self._own_covariance.reshape(len(_OWN_PAIRS), -1)
        at_points += _CROSS_PAIRS.T @ self._cross_covariance.reshape(len(_CROSS_PAIRS), -1)
        at_points += self.shared.for_each_curve(shared_at_points)
        variances = []
        for anchor in anchors:
            terms = anchor.read_common(_TERMS)
            pull = self._covariance_with(terms)
            variance = at_points - _TERMS.T @ (2 * pull) + np.einsum("sn,sn->n", pull, terms)
            variances.append(np.maximum(variance, 0, out=variance) * self._scale**2)
        return variances

    def _covariance_with(self, terms: Singles) -> Singles:
        """Of each curve's terms, shared and own together, with this sum of them."""
        own, cross = terms[:OWN_TERMS], self._cross_covariance
        pull = self.shared.times(self._shared_covariance, terms) + np.einsum("usn,un->sn", cross, own)
        pull[:OWN_TERMS] += np.einsum("uvn,vn->un", self._own_covariance, own) + np.einsum(
            "usn,sn->un", cross, terms
        )
        return np.asarray(pull)

    def _follow_other_kinds(self, used: Places, before: Places, moved: Singles) -> Floats | float:
        """One count serves all of an application's curves. So each takes out what the others make of their
        own moves, and their doubt about that becomes doubt about its pace. Returns what this round's added.
        """
        by_app = self._by_app
        if by_app.one_each:
            return 0.0
        variance = (self._covariance_with(moved) * moved).sum(axis=0)
        both = np.array([used.read(self.log_speed) - before.read(self.log_speed), variance], dtype=np.float64)
        added, doubt = by_app.spread(by_app.sum(both)) - both
        self.filters.other_kinds = self.filters.other_kinds + added
        self._covariance()[_PACE, _PACE] += np.maximum(doubt, 0)
        return np.asarray(added)

    def _features(self, places: Places) -> Singles:
        features = np.zeros((FEATURES, len(self._scale)), dtype=np.float32)
        features[:_SHARED] = places.read_common(_TERMS) * self._scale
        if self._has_profiles:
            features[_DEPARTURE] = places.read(self._departure)
        return features

    def _mean(self) -> Singles:
        return self.filters.mean.reshape(_UNKNOWNS, 1 + _SHARED, -1)

    def _covariance(self) -> Singles:
        return self.filters.covariance.reshape(_UNKNOWNS, _UNKNOWNS, -1)

    def _correct(self, spans: EndedSpans) -> Floats:
        filters, tuning, ended, features = self.filters, self._tuning, spans.ended, spans.features
        mean, covariance = self._mean(), self._covariance()
        slopes = np.ones((_UNKNOWNS, len(ended)), dtype=np.float32)
        slopes[_TRUST] = features[_DEPARTURE]
        slopes[_CURVE] = features[_TERM_OF]
        target = np.empty((1 + _SHARED, len(ended)), dtype=np.float32)
        target[0] = spans.log_pace - self._usual_terms @ features[:_SHARED] * self._usual_share
        target[0] -= features[_DEPARTURE]
        target[1:] = -features[:_SHARED]
        mean[_PACE, 0] += target[0] * (ended & (filters.spans == 0))

        noise = np.exp(filters.log_noise_variance)
        misses, pull = self._compare(target, slopes)
        variance = (pull * slopes).sum(axis=0) + noise + spans.rounding_variance
        variance += (self.shared.times(self._shared_covariance, misses[1:]) * misses[1:]).sum(axis=0)
        surprise = (self._shared_terms * misses).sum(axis=0) ** 2 / variance
        jumped = np.maximum(self.jumps.learn(spans, surprise, variance, tuning) - FAINT_JUMP, 0)
        new_phase = (jumped / (1 - FAINT_JUMP)) ** 2 * ended
        filters.spans = filters.spans + ended
        step = ended * noise / variance * (np.minimum(surprise, 6) - 1)
        step = np.minimum(step / np.minimum(filters.spans / NOISE_HASTE + 1, NOISE_SPANS_REMEMBERED), 2)
        filters.log_noise_variance = np.minimum(
            np.maximum(filters.log_noise_variance + step, 2 * np.log(LEAST_NOISE)), 2 * np.log(MOST_NOISE)
        )

        rounds = spans.seconds / self._round_seconds
        filters.round_variance = np.where(
            ended, (noise + spans.rounding_variance) * rounds, filters.round_variance
        )

        self._age(spans.seconds * ended, new_phase)
        self._discount_early_spans(ended)
        # Phases' paces can differ a hundredfold. No part of such a jump may be taken for the cap's doing.
        covariance[_PACE, _PACE] += new_phase * JUMP_WIDENING * surprise * variance
        misses, pull = self._compare(target, slopes)
        variance = np.maximum((pull * slopes).sum(axis=0), 0) + noise + spans.rounding_variance
        weight = (ended / np.sqrt(variance)).astype(np.float32)
        pull, misses = pull * weight, misses * weight
        mean += pull[:, None] * misses
        covariance -= pull[:, None] * pull
        # The phase may have changed part of the way through the span, which then says little of the new pace.
        covariance[_PACE, _PACE] += new_phase * tuning.pace_jump**2
        self.shared.add(misses)
        return new_phase

    def _compare(self, target: Singles, slopes: Singles) -> tuple[Singles, Singles]:
        """The prediction's miss, as a function of the shared terms, and its covariance with each unknown."""
        pull = np.einsum("un,uvn->vn", slopes, self._covariance()) + self._prior[:, :, 0] @ slopes
        return target - np.einsum("un,usn->sn", slopes, self._mean()), pull

    def _age(self, seconds: Floats, new_phase: Floats) -> None:
        """Let the pace wander, and everything else drift back to the prior."""
        tuning = self._tuning
        kept = np.empty((_UNKNOWNS, len(seconds)), dtype=np.float32)
        kept[:] = np.exp(-seconds / MEMORY_SECONDS)
        kept[_PACE] = 1
        kept[_PHASE] *= 1 - new_phase
        mean, covariance = self._mean(), self._covariance()
        filters = self.filters
        seen = np.minimum(self._unknowns[_PHASE] ** 2 + covariance[_PHASE, _PHASE], MOST_PHASE_VARIANCE)
        filters.phase_variance += new_phase * (seen - filters.phase_variance) / PHASES_REMEMBERED
        filters.phase_variance *= kept[_TRUST]
        mean *= kept[:, None]
        covariance *= kept[:, None] * kept
        covariance[_PHASE, _PHASE] += (1 - kept[_PHASE] ** 2) * filters.phase_variance
        drift = tuning.pace_drift**2 * np.exp(filters.log_noise_variance) * seconds / self._round_seconds
        covariance[_PACE, _PACE] += (
            new_phase * tuning.pace_jump**2 + drift + self.jumps.drift(tuning) * seconds
        )

    def _discount_early_spans(self, ended: Bools) -> None:
        """Until lumps or lateness have been measured, such counts teach a curve that is too flat.

        Left in place, it would park a cap where nothing corrects it. So a span weighs as much as its number.
        """
        own = np.maximum(self.lateness.share, self.spans.in_lumps)
        # A cap that no longer moves hides lateness, so the others' counts speak for it too.
        trouble = np.minimum(own + 2 * self.shared.for_each_curve(self.shared.means(own[None]))[0], 1)
        self.shared.fade(
            1 - 2 * self.shared.means(trouble[None])[:, 0] / (self.shared.rounds + SPANS_BEFORE_THE_FIRST)
        )
        if not trouble.any():
            return
        lost = (trouble * ended / (self.filters.spans + SPANS_BEFORE_THE_FIRST)).astype(np.float32)
        mean, covariance, prior = self._mean(), self._covariance(), self._tuning.own_deviation**2
        learnt = covariance[_OWN_UNKNOWNS, _OWN_UNKNOWNS]
        learnt -= lost * (learnt + np.einsum("uvn,vwn->uwn", learnt, learnt) / prior)
        pull = (covariance[:, _OWN_UNKNOWNS] + self._prior[:, _OWN_UNKNOWNS]) * (lost / prior)
        mean -= np.einsum("uvn,vsn->usn", pull, mean[_OWN_UNKNOWNS])

    def _solve(self) -> None:
        """Find the shared terms, and with them each application's unknowns and curve."""
        mean = self._mean()
        terms, self._shared_covariance = self.shared.solve(self._tuning.shared_deviation)
        self._shared_terms = self.shared.for_each_curve(terms[:, 0])
        self._unknowns: Singles = np.einsum("sn,usn->un", self._shared_terms, mean)
        # One with no counts is taken for the average of the rest, to be neither starved nor favoured.
        own, counted = self._unknowns[_CURVE], self.filters.spans > 0
        if not counted.all():
            totals = self.shared.means(np.vstack([own * counted, counted]))
            own = np.where(
                counted, own, self.shared.for_each_curve(totals[:, :-1] / np.maximum(totals[:, -1:], 1e-9))
            )
        terms = self._usual_terms[:, None] * self._usual_share + self._shared_terms[1:] + _AS_SHARED @ own
        trust = 1 + self._unknowns[_TRUST]
        self.log_speed: Singles = _TERMS.T @ (terms * self._scale) + trust * self._departure
        """At each grid point, for a package that is held back there."""
        # Own terms make up for errors in the shared ones, so what a curve has measured is surer than either.
        sensitivity = _as_own_terms(mean[_CURVE, 1:])
        self._cross_covariance = self.shared.times(self._shared_covariance, sensitivity)
        apart = self._covariance()[_CURVE, _CURVE] + self._prior[_CURVE, _CURVE]
        self._own_covariance = _as_own_terms(_as_own_terms(apart).swapaxes(0, 1))
        self._own_covariance += np.einsum("usn,vsn->uvn", self._cross_covariance, sensitivity)


def _as_own_terms(table: Singles) -> Singles:
    """Adds the row of the phase's term to that of the own term of the same shape."""
    own = table[1:].copy()
    own[0] += table[0]
    return own

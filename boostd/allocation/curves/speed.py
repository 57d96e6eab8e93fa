"""From the counts: each application's log speed against the watts that it can use.

    log pace = phase's pace + usual curve + shared, own and phase's terms + trust * profile's departure

Each curve has a Kalman filter whose mean is linear in the shared terms, which are solved for from all
the applications' evidence. That is exact, at a cost linear in their number (Friedland's two-stage filter).
"""

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.filters import CURVE, OWN, PACE, PHASE, TRUST, UNKNOWNS, Filters, as_own_terms
from boostd.allocation.curves.grid import Grid, Places
from boostd.allocation.curves.jumps import Jumps
from boostd.allocation.curves.lateness import Lateness
from boostd.allocation.curves.segments import Segments
from boostd.allocation.curves.shared_terms import SharedTerms
from boostd.allocation.curves.spans import FEATURES, EndedSpans, Spans
from boostd.allocation.curves.terms import MIDDLES, OWN_BY_OWN, OWN_BY_SHARED, TERMS, log_speed
from boostd.allocation.curves.tuning import (
    CELLS,
    JUMP_WIDENING,
    MEMORY_SECONDS,
    MOST_UNEVENNESS,
    NOISE_SPANS_REMEMBERED,
    OWN_TERMS,
    ROUNDS_TO_FORGET,
    SHARED_TERMS,
    SPANS_BEFORE_THE_FIRST,
    TRUST_DEVIATION,
    USUAL_RANGE,
    CurveTuning,
)
from boostd.allocation.state.columns import Singles
from boostd.arrays import Bools, Floats

# A span's features are the shared terms, then the profile's departure from the usual curve.
_SHARED = _DEPARTURE = SHARED_TERMS


class SpeedModel:
    def __init__(self, tuning: CurveTuning, round_seconds: float) -> None:
        self._tuning, self._round_seconds = tuning, round_seconds
        self.filters, self.spans, self.shared = Filters(), Spans(), SharedTerms()
        self.lateness, self.jumps = Lateness(), Jumps()
        elasticity = tuning.low_elasticity + (tuning.high_elasticity - tuning.low_elasticity) * MIDDLES
        self._usual = log_speed(elasticity)
        # As terms, so that a span need not carry the usual curve as a feature of its own.
        self._usual_terms = np.linalg.lstsq(TERMS.T, self._usual - self._usual.mean())[0]
        own = [tuning.own_deviation] * OWN_TERMS
        deviations = [tuning.pace_jump, TRUST_DEVIATION, tuning.phase_deviation, *own]
        self._prior = np.square(deviations, dtype=np.float32)

    def set_curves(self, grid: Grid, profile_curves: Singles, by_app: Segments, kind_shares: Floats) -> None:
        """`profile_curves` are log speeds on the grid, and NaN for a curve with no profile.

        Each kind of device starts with its share of the usual curve, so that the best split is the even one.
        """
        self._by_app, self._usual_share = by_app, kind_shares.astype(np.float32)
        log_range = np.log1p(CELLS * grid.cell_watts / grid.lowest_watts)
        self._scale = np.minimum(log_range / np.log(USUAL_RANGE), 1).astype(np.float32)
        departure = profile_curves - self._usual[:, None] * (self._scale * self._usual_share)
        self._departure = np.nan_to_num(departure - departure.mean(axis=0))
        self._has_profiles = bool(self._departure.any())
        self._solve()

    @property
    def log_pace(self) -> Floats:
        """Add `log_speed` for the log of the tasks a second."""
        return np.asarray(self._unknowns[PACE] + self.filters.other_kinds)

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
        new_phase = self._correct(spans) if spans.ended.any() else np.zeros(len(spans.ended))
        if self.shared.rounds.max(initial=0) % ROUNDS_TO_FORGET == 0:
            filters.forget(self._prior)
        self._solve()
        return spans.ended, new_phase

    def doubt_pace(self, variance: Floats) -> None:
        self.filters.covariances[PACE, PACE] += variance

    def variances_from(self, *anchors: Places) -> list[Singles]:
        """For each anchor, of the difference in log speed between each grid point and that anchor."""
        shared_at_points = ((self._shared_covariance @ TERMS) * TERMS).sum(axis=1)
        at_points = OWN_BY_OWN.T @ self._own_covariance.reshape(len(OWN_BY_OWN), -1)
        at_points += (2 * OWN_BY_SHARED.T) @ self._cross_covariance.reshape(len(OWN_BY_SHARED), -1)
        at_points += self.shared.for_each_curve(shared_at_points)
        variances = []
        for anchor in anchors:
            terms = anchor.read_common(TERMS)
            pull = self._covariance_with(terms)
            variance = (-2 * TERMS.T) @ pull
            variance += at_points
            variance += np.einsum("sn,sn->n", pull, terms)
            variance *= self._scale**2
            variances.append(np.maximum(variance, 0, out=variance))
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
        self.filters.covariances[PACE, PACE] += np.maximum(doubt, 0)
        return np.asarray(added)

    def _features(self, places: Places) -> Singles:
        features = np.zeros((FEATURES, len(self._scale)), dtype=np.float32)
        features[:_SHARED] = places.read_common(TERMS) * self._scale
        if self._has_profiles:
            features[_DEPARTURE] = places.read(self._departure)
        return features

    def _correct(self, spans: EndedSpans) -> Floats:
        filters, tuning, ended, features = self.filters, self._tuning, spans.ended, spans.features
        slopes = np.ones((UNKNOWNS, len(ended)), dtype=np.float32)
        slopes[TRUST], slopes[PHASE], slopes[OWN] = features[_DEPARTURE], features[0], features[:OWN_TERMS]
        target = np.empty((1 + _SHARED, len(ended)), dtype=np.float32)
        target[0] = spans.log_pace - self._usual_terms @ features[:_SHARED] * self._usual_share
        target[0] -= features[_DEPARTURE]
        target[1:] = -features[:_SHARED]
        filters.means[PACE, 0] += target[0] * (ended & (filters.spans == 0))

        noise, seconds = np.exp(filters.log_noise_variance), spans.seconds * ended
        misses, pull = filters.compare(target, slopes, self._prior)
        variance = np.einsum("un,un->n", pull, slopes) + noise + spans.rounding_variance
        variance += np.einsum("sn,sn->n", self.shared.times(self._shared_covariance, misses[1:]), misses[1:])
        surprise = (self._shared_terms * misses).sum(axis=0) ** 2 / variance
        jumped = np.maximum(self.jumps.learn(spans, surprise, variance, tuning) - tuning.faint_jump, 0)
        new_phase = (jumped / (1 - tuning.faint_jump)) ** 2 * ended
        filters.learn_noise(ended, surprise, noise / variance)
        rounds = seconds / self._round_seconds
        filters.round_variance = np.where(
            ended, (noise + spans.rounding_variance) * rounds, filters.round_variance
        )

        noted = np.minimum(np.sqrt(filters.round_variance), MOST_UNEVENNESS) - filters.unevenness
        filters.unevenness = filters.unevenness + ended * noted / np.clip(
            filters.spans, 1, NOISE_SPANS_REMEMBERED
        )

        # Phases' paces can differ a hundredfold. No part of such a jump may be taken for the cap's doing.
        wander = new_phase * (tuning.pace_jump**2 + JUMP_WIDENING * surprise * variance)
        wander += (
            tuning.pace_drift**2 * np.exp(filters.log_noise_variance) * rounds
            + self.jumps.drift(tuning) * seconds
        )
        self.doubt_pace(wander)
        pull[PACE] += wander
        if len(changed := np.flatnonzero(new_phase)):
            filters.begin_phase(changed, new_phase[changed], self._unknowns[PHASE, changed])
            misses[:, changed], pull[:, changed] = filters.compare(target, slopes, self._prior, changed)
        variance = np.maximum(np.einsum("un,un->n", pull, slopes), 0) + noise + spans.rounding_variance
        weight = (ended / np.sqrt(variance)).astype(np.float32)
        misses *= weight
        filters.update(misses, pull * weight)
        # A phase, or the job itself, may have begun within the span, which then says little of the pace.
        self.doubt_pace((new_phase + ended * (filters.spans == 1)) * tuning.pace_jump**2)
        self._age(ended, seconds)
        self.shared.add(misses)
        return np.asarray(new_phase)

    def _age(self, ended: Bools, seconds: Floats) -> None:
        """Until lumps or lateness have been measured, such counts teach a curve that is too flat.

        Left in place, it would park a cap where nothing corrects it. So a span weighs as much as its number.
        """
        filters, shared, own = self.filters, self.shared, np.maximum(self.lateness.share, self.spans.in_lumps)
        # A cap that no longer moves hides lateness, so the others' counts speak for it too.
        trouble = np.minimum(own + 2 * shared.for_each_curve(shared.means(own[None]))[0], 1)
        shared.fade(1 - 2 * shared.means(trouble[None])[:, 0] / (shared.rounds + SPANS_BEFORE_THE_FIRST))
        filters.share_to_discount = filters.share_to_discount + trouble * ended / (
            filters.spans + SPANS_BEFORE_THE_FIRST
        )
        filters.seconds_to_fade = filters.seconds_to_fade + seconds

    def _solve(self) -> None:
        """Find the shared terms, and with them each curve's unknowns and log speed."""
        filters = self.filters
        shared_terms, self._shared_covariance = self.shared.solve(self._tuning.shared_deviation)
        self._shared_terms = self.shared.for_each_curve(shared_terms[:, 0])
        self._unknowns: Singles = np.einsum("sn,usn->un", self._shared_terms, filters.means)
        # One with no counts is taken for the average of the rest, to be neither starved nor favoured.
        own, counted = as_own_terms(self._unknowns[CURVE]), filters.spans > 0
        if not counted.all():
            totals = self.shared.means(np.vstack([own * counted, counted]))
            average = totals[:, :-1] / np.maximum(totals[:, -1:], 1e-9)
            own = np.where(counted, own, self.shared.for_each_curve(average))
        # Uneven tasks leave the filter surer than it should be, so what they teach is taken only in part.
        taken = 1 / (1 + self._tuning.noise_distrust * filters.unevenness**2)
        terms = self._usual_terms[:, None] * self._usual_share
        terms += self._shared_terms[1:] * self.shared.for_each_curve(self.shared.means(taken[None]))
        terms[:OWN_TERMS] += own * taken
        self.log_speed: Singles = TERMS.T @ (terms * self._scale)
        """At each grid point, for a device that is held back there."""
        if self._has_profiles:
            self.log_speed += (1 + self._unknowns[TRUST]) * self._departure
        # Own terms make up for errors in the shared ones, so what a curve has measured is surer than either.
        sensitivity = as_own_terms(filters.means[CURVE, 1:])
        self._cross_covariance = self.shared.times(self._shared_covariance, sensitivity)
        apart = filters.covariances[CURVE, CURVE] + np.diag(self._prior[CURVE])[..., None]
        self._own_covariance = as_own_terms(as_own_terms(apart).swapaxes(0, 1))
        self._own_covariance += np.einsum("usn,vsn->uvn", self._cross_covariance, sensitivity)

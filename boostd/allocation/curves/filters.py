"""A Kalman filter for each curve. Its mean is linear in the shared terms, which are solved for elsewhere."""

import numpy as np

from boostd.allocation.curves.tuning import (
    FIRST_NOISE,
    LEAST_NOISE,
    MEMORY_SECONDS,
    MOST_NOISE,
    MOST_PHASE_VARIANCE,
    NOISE_HASTE,
    NOISE_SPANS_REMEMBERED,
    OWN_TERMS,
    PHASES_REMEMBERED,
    SHARED_TERMS,
    SURPRISE,
)
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats, Ints

# A curve's unknowns: these three, then its own terms. The phase's term has the shape of the first of those.
PACE, TRUST, PHASE = range(3)
UNKNOWNS = PHASE + 1 + OWN_TERMS
CURVE, OWN = slice(PHASE, None), slice(PHASE + 1, None)


class Filters(PerApp):
    """The tables are departures from the prior, so that a newcomer's are zero."""

    mean: Singles = column(rows=UNKNOWNS * (1 + SHARED_TERMS), dtype=np.float32)
    """For each unknown: a constant, then a coefficient of each shared term."""
    covariance: Singles = column(rows=UNKNOWNS**2, dtype=np.float32)
    log_noise_variance: Floats = column(2 * np.log(FIRST_NOISE))
    spans: Floats = column()
    last_cells: Floats = column(np.nan)
    round_variance: Floats = column(np.inf)
    """The noise of the latest span, times the rounds that it took."""
    unevenness: Floats = column()
    """The root of that, over recent spans."""
    phase_variance: Floats = column()
    """How much more than is usual its phases' elasticities have been seen to vary."""
    other_kinds: Floats = column()
    """What moves on the application's other kinds of device have added to its log speed, in all."""
    seconds_to_fade: Floats = column()
    share_to_discount: Floats = column()
    """What `forget` has yet to apply. It is costly, so it does not run every round."""

    @property
    def means(self) -> Singles:
        return self.mean.reshape(UNKNOWNS, 1 + SHARED_TERMS, self.mean.shape[1])

    @property
    def covariances(self) -> Singles:
        return self.covariance.reshape(UNKNOWNS, UNKNOWNS, self.mean.shape[1])

    def compare(
        self, target: Singles, slopes: Singles, prior: Singles, curves: Ints | slice = slice(None)
    ) -> tuple[Singles, Singles]:
        """The prediction's miss, as a function of the shared terms, and its covariance with each unknown."""
        slopes = slopes[:, curves]
        pull = np.einsum("un,uvn->vn", slopes, self.covariances[..., curves]) + prior[:, None] * slopes
        return target[:, curves] - np.einsum("un,usn->sn", slopes, self.means[..., curves]), pull

    def update(self, misses: Singles, pull: Singles) -> None:
        """Both are in units of the miss's deviation. Row by row, so that the products stay in the cache."""
        for own, means, covariances in zip(pull, self.means, self.covariances, strict=True):
            means += own * misses
            covariances -= own * pull

    def learn_noise(self, ended: Bools, surprise: Floats, share_of_variance: Floats) -> None:
        self.spans = self.spans + ended
        step = ended * share_of_variance * (np.minimum(surprise, SURPRISE) - 1)
        step = np.minimum(step / np.minimum(self.spans / NOISE_HASTE + 1, NOISE_SPANS_REMEMBERED), 2)
        self.log_noise_variance = np.clip(
            self.log_noise_variance + step, *2 * np.log([LEAST_NOISE, MOST_NOISE])
        )

    def begin_phase(self, curves: Ints, chance: Floats, phase_terms: Singles) -> None:
        """These curves' phases have ended, each with its `chance`. `phase_terms` are what they had."""
        means, covariances, kept = self.means, self.covariances, 1 - chance
        seen = np.minimum(phase_terms**2 + covariances[PHASE, PHASE, curves], MOST_PHASE_VARIANCE)
        self.phase_variance[curves] += chance * (seen - self.phase_variance[curves]) / PHASES_REMEMBERED
        means[PHASE][:, curves] *= kept
        covariances[PHASE][:, curves] *= kept
        covariances[:, PHASE][:, curves] *= kept
        covariances[PHASE, PHASE, curves] += (1 - kept**2) * self.phase_variance[curves]

    def forget(self, prior: Singles) -> None:
        """Let all but the pace drift back to the prior, and discount what the own terms have learnt."""
        means, covariances = self.means, self.covariances
        kept = np.exp(-self.seconds_to_fade / MEMORY_SECONDS).astype(np.float32)
        self.phase_variance *= kept
        means[TRUST:] *= kept
        covariances[TRUST:] *= kept
        covariances[:, TRUST:] *= kept
        covariances[PHASE, PHASE] += (1 - kept**2) * self.phase_variance
        if self.share_to_discount.any():
            lost, learnt = np.minimum(self.share_to_discount, 1, dtype=np.float32), covariances[OWN, OWN]
            learnt -= lost * (learnt + np.einsum("uvn,vwn->uwn", learnt, learnt) / prior[-1])
            pull = (covariances[:, OWN] + np.diag(prior)[:, OWN, None]) * (lost / prior[-1])
            own_means = means[OWN].copy()
            for row, own in zip(means, pull, strict=True):
                row -= np.einsum("vn,vsn->sn", own, own_means)
        self.seconds_to_fade, self.share_to_discount = np.zeros((2, len(kept)))


def as_own_terms(table: Singles) -> Singles:
    """From rows for `CURVE` to rows for `OWN`: the phase's is added to that of the same shape."""
    own = table[1:].copy()
    own[0] += table[0]
    return own

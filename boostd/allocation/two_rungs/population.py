"""What the applications say of each other, and whether they are shown to differ at all."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.two_rungs.kalman import Evidence, KalmanFilter
from boostd.allocation.two_rungs.tuning import TINY, Tuning
from boostd.arrays import Floats


@dataclass(frozen=True, eq=False)
class Population:
    mean: Floats
    """Of all the log speed-ups."""
    own_mean: Floats
    own_variance: Floats
    """Each application's own, shrunk towards the mean by as much as its evidence is weak."""
    credence: Floats
    """From 0 to 1: how far to act on an application's own estimate. At 0 all are alike, and take turns."""
    roughness: Floats


def pool(evidence: Evidence, kalman: KalmanFilter, tuning: Tuning, racks: int) -> Population:
    """Empirical Bayes: the log speed-ups are drawn from one normal distribution, which is estimated."""

    def total(values: Floats) -> Floats:
        return np.repeat(values.reshape(racks, len(values) // racks).sum(axis=1), len(values) // racks)

    precision, first = evidence.precision + TINY, tuning.first_precision
    all_precision = total(precision) + first
    mean = (total(evidence.weighted) + tuning.first_mean * first) / all_precision
    squares = (evidence.weighted / precision - mean) ** 2
    scatter, tried = total(precision * squares), total(np.sign(evidence.precision))
    variance = (scatter - tried + tuning.first_variance * first) / all_precision
    variance = np.maximum(variance, tuning.least_variance)

    # Own estimates count if a chi-squared test shows that they differ, or if single boosts can be measured.
    freedom, counts = np.maximum(tried - 1, 1), kalman.roughness_rounds + TINY
    differ = (scatter - freedom) / np.sqrt(2 * freedom)
    own_roughness = np.log(kalman.roughness)
    roughness = total(own_roughness * counts) / total(counts)
    apart = np.maximum(squares - tuning.outlier * (variance + 1 / precision), 0)
    shown = np.maximum(differ, np.log(tuning.smooth) - roughness)
    credence = np.minimum(np.maximum(apart / variance, shown), 1)

    own_variance = 1 / (precision + 1 / (variance + apart))
    own_mean = (evidence.weighted + mean / (variance + apart)) * own_variance
    roughness += credence * (own_roughness - roughness)
    return Population(mean, own_mean, own_variance, credence, np.exp(roughness))

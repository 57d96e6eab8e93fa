"""The rule's blocks against the baseline's: running sums, and the gain and interval that they give."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats

LEAST_BLOCKS = 6
"""Of each policy, with counted work, before there is a figure."""
_MISS_CHANCE = 0.1
# The interval is at its narrowest, for its standard error, at about seven times this many blocks.
_MIXTURE_BLOCKS = 3.0
# Keeps an interval that says nothing finite.
_MOST_LOG_GAIN = 7.0


class BlockTotals(PerApp):
    """One block's weighted sums over one application, or over many."""

    weight: Floats = column()
    surprise: Floats = column()
    response: Floats = column()
    unevenness: Floats = column()


@dataclass(frozen=True, eq=False)
class Gains:
    """NaN where not known yet."""

    ratio: Floats
    low: Floats
    high: Floats


class BlockComparison(PerApp):
    """Row 0 is the rule's and row 1 the baseline's.

    A block is one sample, however many applications it holds, since they share its caps and its accidents.
    """

    blocks: Floats = column(rows=2)
    """Those with counted work."""
    weight: Floats = column(rows=2)
    surprise: Floats = column(rows=2)
    response: Floats = column(rows=2)
    unevenness: Floats = column(rows=2)
    weight_squares: Floats = column(rows=2)
    surprise_squares: Floats = column(rows=2)
    products: Floats = column(rows=2)

    def add(self, block: BlockTotals, on_baseline: Bools) -> None:
        row = np.array([~on_baseline, on_baseline])
        self.blocks = self.blocks + row * (block.response > 0)
        self.weight = self.weight + row * block.weight
        self.surprise = self.surprise + row * block.surprise
        self.response = self.response + row * block.response
        self.unevenness = self.unevenness + row * block.unevenness
        self.weight_squares = self.weight_squares + row * block.weight**2
        self.surprise_squares = self.surprise_squares + row * block.surprise**2
        self.products = self.products + row * block.surprise * block.weight

    def gains(self) -> Gains:
        known = self.blocks.min(axis=0) >= LEAST_BLOCKS
        weight = np.where(known, self.weight, np.nan)
        mean, response = self.surprise / weight, (self.response / weight).mean(axis=0)
        # Blocks of unequal weight are worth fewer equal ones.
        samples = np.maximum(weight**2 / self.weight_squares, 1.5)
        squares = self.surprise_squares - 2 * mean * self.products + mean**2 * self.weight_squares
        variance = np.maximum(squares, 0) / self.weight_squares * samples / (samples - 1)
        # A policy's few blocks may have missed the rare large surprises that the other's show.
        variance = np.maximum(variance, (variance * samples).sum(axis=0) / samples.sum(axis=0))
        error = np.sqrt((variance / samples).sum(axis=0)) / response
        log_gain, margin = (mean[0] - mean[1]) / response, error * _standard_errors(samples.min(axis=0))
        hidden = np.subtract(*(self.unevenness / weight))
        ends = log_gain - margin + np.minimum(hidden, 0), log_gain + margin + np.maximum(hidden, 0)
        return Gains(*np.exp(np.clip([log_gain, *ends], -_MOST_LOG_GAIN, _MOST_LOG_GAIN)))


def _standard_errors(samples: Floats) -> Floats:
    """The half-width of a confidence sequence: Robbins's normal mixture, for an estimated variance.

    It is about 3, where one look at a time fixed beforehand would need 1.6. But a status is watched.
    """
    spread = 1 + samples / _MIXTURE_BLOCKS
    squared = (samples - 1) * ((spread / _MISS_CHANCE**2) ** (1 / samples) - 1) * spread / (spread - 1)
    return np.sqrt(squared)

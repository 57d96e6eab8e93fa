"""The part of the curve that is common to one kind of device, such as a shelf at one cap."""

from itertools import pairwise

import numpy as np

from boostd.allocation.curves.tuning import SHARED_TERMS
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Floats, Ints


class SharedTerms(PerApp):
    """Has a column for each kind of device. The curves of one kind lie together."""

    products: Floats = column(rows=(1 + SHARED_TERMS) ** 2)
    """The normal equations."""
    rounds: Floats = column()

    def set_kinds(self, curve_counts: Ints) -> None:
        self._counts = curve_counts
        self._runs = [slice(*ends) for ends in pairwise([0, *curve_counts.cumsum().tolist()])]

    def fade(self, kept: Floats) -> None:
        self.products = self.products * kept

    def add(self, misses: Singles) -> None:
        exact = misses.astype(np.float64)
        for kind, run in enumerate(self._runs):
            self.products[:, kind] += (exact[:, run] @ exact[:, run].T).ravel()

    def solve(self, deviation: float) -> tuple[Floats, Floats]:
        """Each kind's terms, as a row after a 1, and their covariance."""
        products = self.products.T.reshape(-1, 1 + SHARED_TERMS, 1 + SHARED_TERMS)
        covariance = np.linalg.inv(products[:, 1:, 1:] + np.eye(SHARED_TERMS) / deviation**2)
        terms = np.ones((len(products), 1, 1 + SHARED_TERMS))
        terms[:, :, 1:] = -products[:, :1, 1:] @ covariance
        return terms, np.asarray(covariance, dtype=np.float64)

    def means(self, table: Floats | Singles) -> Floats:
        """Of each row over each kind's curves, with a row for each kind."""
        sums = np.reshape([table[:, run].sum(axis=1) for run in self._runs], (-1, len(table)))
        return np.asarray(sums / np.maximum(self._counts, 1)[:, None])

    def for_each_curve(self, rows: Floats | Singles) -> Singles:
        """From a row for each kind to a column for each curve, or one column that serves them all."""
        columns = rows.T.astype(np.float32)
        return columns if len(rows) == 1 else columns.repeat(self._counts, axis=1)

    def times(self, matrices: Floats, table: Singles) -> Singles:
        """Each curve's column of the table, or of several, multiplied by its kind's matrix."""
        product = np.empty(table.shape, dtype=np.float32)
        for matrix, run in zip(matrices.astype(np.float32), self._runs, strict=True):
            np.matmul(matrix, table[..., run], out=product[..., run])
        return product

"""Nash social welfare, and its weighted form, Cobb-Douglas welfare (section 7.2)."""

import numpy as np
from numpy.typing import ArrayLike


def log_nsw(utilities: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The weighted sum of the natural logs. Minus infinity if an agent has nothing."""
    amounts = np.asarray(utilities, dtype=np.float64)
    if (amounts <= 0).any():
        return -np.inf
    logs = np.log(amounts)
    return float(logs.sum() if weights is None else np.dot(weights, logs))

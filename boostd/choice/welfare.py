"""Nash social welfare, and its weighted form, Cobb-Douglas welfare (section 7.2)."""

import numpy as np

from boostd.arrays import Floats


def log_nsw(utilities: Floats, weights: Floats | None = None) -> float:
    """The weighted sum of the natural logs. Minus infinity if an agent has nothing."""
    if (utilities <= 0).any():
        return -np.inf
    logs = np.log(utilities)
    return float(logs.sum() if weights is None else weights @ logs)

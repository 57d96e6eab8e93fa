"""From an observation to what each device was capped at and drew."""

from typing import NamedTuple

import numpy as np

from boostd.allocation.curves.layout import Layout
from boostd.allocation.records import Observation
from boostd.arrays import Floats

_LEAST_WATTS, _MOST_WATTS = 0.1, 1e6


class Readings(NamedTuple):
    cap_watts: Floats
    drawn_watts: Floats
    """Above zero, or else NaN."""


def readings_of(observation: Observation, layout: Layout, decided_watts: Floats) -> Readings:
    """A cap that is missing or impossible was as decided, and such a draw is not known."""
    cap_watts = _by_device(layout, observation.cap_watts, observation.device_cap_watts)
    cap_watts = np.where(np.isnan(cap_watts), decided_watts, cap_watts)
    drawn_watts = _by_device(layout, observation.drawn_watts, observation.device_drawn_watts)
    return Readings(
        np.where(np.isnan(cap_watts), layout.lowest_watts, cap_watts),
        drawn_watts if observation.seconds > 0 else drawn_watts * np.nan,
    )


def _by_device(layout: Layout, by_app: Floats | None, by_listed_device: Floats | None) -> Floats:
    watts = np.full(len(layout.device_names), np.nan)
    if by_app is not None:
        watts[layout.uses_by_device.owners] = layout.uses_by_app.spread(np.asarray(by_app))
    if by_listed_device is not None:
        watts[: layout.listed_count] = by_listed_device
    return np.where((watts >= _LEAST_WATTS) & (watts <= _MOST_WATTS), watts, np.nan)

"""The old home of these names."""

from boostd.power.device import Limits, Original
from boostd.power.errors import LOAD_THE_DRIVER, DroppedWriteError, ReadBackError, explain
from boostd.power.rapl.package import Package

__all__ = [
    "LOAD_THE_DRIVER",
    "DroppedWriteError",
    "Limits",
    "Original",
    "Package",
    "ReadBackError",
    "explain",
]

"""How long a device may go on drawing its old power after a cut."""

import threading

from boostd.power.automatic import wait_after
from boostd.power.budget import Levels
from boostd.power.managed.device import Managed

# Intel gives 3 to 5 windows to settle, and measured servers took 0.25 to 1 s.
_SETTLE_WINDOWS = 3
_LEAST_SETTLE_SECONDS = 0.5
_SIMULATED_SETTLE_SECONDS = 0.04


def pause(seconds: float) -> None:
    threading.Event().wait(seconds)  # time.sleep fails under libfaketime, the usual way to try a clock jump


def usual_wait_seconds(levels: Levels, window_seconds: float, is_simulated: bool) -> float:
    if levels.settle_seconds is not None:
        return levels.settle_seconds
    if is_simulated:
        return _SIMULATED_SETTLE_SECONDS
    return max(_LEAST_SETTLE_SECONDS, _SETTLE_WINDOWS * window_seconds)


def own_wait_seconds(entry: Managed, is_simulated: bool) -> float:
    """With automatic levels, a probe can lengthen it."""
    probed_seconds = entry.probed.settle_seconds if entry.levels.is_base_auto else None
    seconds = usual_wait_seconds(entry.levels, entry.window_seconds, is_simulated)
    return max(seconds, wait_after(probed_seconds or 0))

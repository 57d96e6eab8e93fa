"""A device's own base, boost and wait, from the config's levels, its ratings and this host's last probe."""

import math
from typing import NamedTuple

from boostd.power.budget import CapRange, Levels
from boostd.power.device import Device, Ratings

_FLOOR_MARGIN = 1.03
_SETTLE_MARGIN = 1.25
# On measured servers, a package that its cap holds back drew as little as this share of the cap.
_DRAW_OF_CAP = 0.94


class Probed(NamedTuple):
    """None for what the probe did not learn."""

    floor_watts: float | None = None
    most_watts: float | None = None
    settle_seconds: float | None = None


def base_above(floor_watts: float, limit_watts: float) -> int:
    """A crash leaves every device at base, so it is not put as low as a willing CPU would go."""
    return math.ceil(max(_FLOOR_MARGIN * floor_watts, min(Levels.base_watts, limit_watts / 4)))


def useful_cap_watts(most_watts: float) -> int:
    return math.ceil(most_watts / _DRAW_OF_CAP)


def wait_after(settle_seconds: float) -> float:
    return math.ceil(10 * _SETTLE_MARGIN * settle_seconds) / 10


def own_range(
    device: Device, levels: Levels, ratings: Ratings, highest_watts: float, probed: Probed
) -> CapRange:
    """Never below what the device accepts, and never above `highest_watts`."""
    own = device.levels_of(levels)
    base_watts, boost_watts = own.base_watts, own.boost_watts
    # Firmware may leave a limit far above the rating.
    limit_watts = min(highest_watts, ratings.rated_watts or math.inf)
    if own.is_boost_auto and math.isfinite(limit_watts):
        boost_watts = min(math.floor(limit_watts), useful_cap_watts(probed.most_watts or limit_watts))
    if own.is_base_auto and math.isfinite(limit_watts):
        base_watts = math.ceil(device.auto_base_share * (ratings.rated_watts or limit_watts))
        if probed.floor_watts:
            least_watts = 0 if device.probe_may_lower_base else base_watts
            base_watts = max(least_watts, base_above(probed.floor_watts, limit_watts))
        base_watts = min(base_watts, boost_watts)
    base_watts, boost_watts = levels.ranges.get(device.name, (base_watts, boost_watts))
    base_watts = min(max(base_watts, ratings.least_watts), highest_watts)
    return CapRange(base_watts, min(max(base_watts, boost_watts), highest_watts))

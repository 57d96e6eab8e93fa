"""A limit's allowance for all that boostd does not cap, as it follows a meter at the wall.

It rises at once, falls slowly, and keeps a margin. This is measured control, outside the hard promise.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

from boostd.planning.meter_lag import DrawHistory, Guesses

# These are shares of the limit.
MARGIN = 0.03
_NOISE = 0.01
_ABSURD = 4.0
# While a reading stands still, no more than a probe is freed. It is within the margin, and the meter is
# stuck if it does not show it.
_PROBE = 0.02
_MOVE_THAT_MUST_SHOW = 0.015
# A probe may be too small to buy any application a step, so it goes on while the draw has not moved at all.
_LONGEST_PROBE, _NO_MOVE = 0.06, 0.002

# The highest estimate is held for a while, and the allowance then falls towards it with a time constant.
# Each is a time, or a number of rounds if that is shorter.
_HOLD_SECONDS, _HOLD_ROUNDS = 60.0, 20
_FALL_SECONDS, _FALL_ROUNDS = 90.0, 45

# While the wall is over its limit, shedding too much is far better than too little.
_CONFIDENCE, _CONFIDENCE_IN_EXCESS = 0.65, 0.995
_MOST_SECONDS_BETWEEN_UPDATES = 60.0
_ROUNDS_OF_GRACE = 5
# A processor's own meter can read a little high.
_LEAST_SHARE_OF_THE_DRAW = 0.9

_STUCK = "its meter's reading has not changed, though the devices' draw has. Check what writes it."


class Allowance:
    def __init__(self) -> None:
        self.watts: float | None = None
        """None until the first round."""
        self.trouble: str | None = None
        """Why the meter is not followed, with the remedy."""
        self._guesses, self._draws = Guesses(), DrawHistory()
        self._now_seconds = 0.0
        self._reading_watts = math.nan
        self._changed_at_seconds = 0.0
        self._update_seconds = _MOST_SECONDS_BETWEEN_UPDATES
        self._unweighed_watts: float | None = None
        self._shown_draw_watts = math.nan
        self._unshown_seconds = self._draw_before_probe_watts = 0.0
        self._targets: deque[tuple[float, float]] = deque()
        """When each recent reading was weighed, and the allowance that it called for."""
        self._confirmed_watts = math.inf
        """The allowance when the reading last changed."""

    def save(self) -> dict[str, Any]:
        return {"watts": self.watts, "doubts": self._guesses.doubts.round(1).tolist()}

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> Self:
        """What is damaged is learnt again."""
        allowance, watts = cls(), saved.get("watts")
        if isinstance(watts, (int, float)) and 0 <= watts < math.inf:
            allowance.watts = watts
        allowance._guesses = Guesses.load(saved.get("doubts"))
        return allowance

    def follow(
        self,
        seconds: float,
        other_watts: float,
        limit_watts: float,
        meter_watts: float | None,
        device_watts: float | None,
    ) -> float:
        """Call once a round. `device_watts` is the capped devices' draw in the `seconds` since the last."""
        watts = other_watts if self.watts is None else self.watts
        if seconds > 0:
            self._now_seconds += seconds
            self.trouble = self._note(seconds, limit_watts, meter_watts, device_watts)
            if not self.trouble:
                watts = self._after_excess(self._after_weighing(watts, seconds, limit_watts), limit_watts)
        if self.trouble:
            self._confirmed_watts = watts = max(watts, other_watts)
            self._unweighed_watts = None
            self._targets = deque([(self._now_seconds, watts)])
        self.watts = watts
        return watts

    def _note(
        self, seconds: float, limit_watts: float, meter_watts: float | None, device_watts: float | None
    ) -> str | None:
        """Take in the round's readings, and say what is wrong with them."""
        if device_watts is None or not 0 <= device_watts < math.inf:
            self._draws = DrawHistory()
            return (
                "its meter cannot be followed, since the devices' draw is not known. See their hosts' faults."
            )
        self._draws.add(seconds, device_watts)
        if meter_watts is None:
            return "its meter gives no reading. See the faults of the hosts that read it."
        if not 0 < meter_watts <= _ABSURD * limit_watts:
            return f"its meter reads {meter_watts:g} W under a limit of {limit_watts:g} W. Check its scale."
        if meter_watts < _LEAST_SHARE_OF_THE_DRAW * self._draws.least_watts:
            return (
                f"its meter reads {meter_watts:g} W, while the devices alone draw {device_watts:.0f} W. "
                "Check its scale, and that it measures all of this limit's hosts."
            )
        if meter_watts != self._reading_watts:
            waited_seconds = self._now_seconds - self._changed_at_seconds
            self._update_seconds = min(
                max(waited_seconds, 0.9 * self._update_seconds), _MOST_SECONDS_BETWEEN_UPDATES
            )
            self._reading_watts, self._changed_at_seconds = meter_watts, self._now_seconds
            self._shown_draw_watts, self._unshown_seconds = math.nan, 0
            return None
        patience_seconds = (
            self._guesses.longest_lag_seconds + self._update_seconds + _ROUNDS_OF_GRACE * seconds
        )
        if self._unshown_seconds <= patience_seconds:
            has_moved = abs(device_watts - self._shown_draw_watts) > _MOVE_THAT_MUST_SHOW * limit_watts
            self._unshown_seconds = self._unshown_seconds + seconds if has_moved else 0
        return _STUCK if self._unshown_seconds > patience_seconds else None

    def _after_weighing(self, watts: float, seconds: float, limit_watts: float) -> float:
        """A reading is weighed a round late, since it may have seen a draw that only the next round shows."""
        now, targets, reading_watts = self._now_seconds, self._targets, self._unweighed_watts
        self._unweighed_watts = self._reading_watts if self._changed_at_seconds == now else None
        fall_seconds = min(_FALL_SECONDS, _FALL_ROUNDS * seconds)
        if reading_watts is None:
            if not targets:
                return watts
            has_waited = now - targets[-1][0] > 2 * _ROUNDS_OF_GRACE * seconds
            has_moved = abs(self._draws.last_watts - self._draw_before_probe_watts) > _NO_MOVE * limit_watts
            probe = _LONGEST_PROBE if has_waited and not has_moved else _PROBE
            probed_watts = max(targets[-1][1], self._confirmed_watts - probe * limit_watts)
            return max(_fallen(watts, targets[-1][1], seconds / fall_seconds), min(probed_watts, watts))

        self._guesses = self._weighed(reading_watts, limit_watts, rounds_ago=1)
        other_watts = self._guesses.other_watts(_CONFIDENCE)
        if self._unweighed_watts is None:
            self._shown_draw_watts = reading_watts - other_watts
            self._draw_before_probe_watts = self._draws.last_watts
        waited_seconds = min(now - targets[-1][0], fall_seconds) if targets else 0
        targets.append((now, _with_margin(other_watts, limit_watts)))
        while len(targets) > 2 and now - targets[0][0] > min(_HOLD_SECONDS, _HOLD_ROUNDS * seconds):
            targets.popleft()
        held_watts = max(target for _, target in targets)
        self._confirmed_watts = max(_fallen(watts, held_watts, waited_seconds / fall_seconds), targets[-1][1])
        return self._confirmed_watts

    def _after_excess(self, watts: float, limit_watts: float) -> float:
        """A reading over the limit does not wait to be weighed."""
        if self._unweighed_watts is None or self._unweighed_watts <= limit_watts:
            return watts
        guesses = self._weighed(self._unweighed_watts, limit_watts, rounds_ago=0)
        self._confirmed_watts = max(
            watts, _with_margin(guesses.other_watts(_CONFIDENCE_IN_EXCESS), limit_watts)
        )
        return self._confirmed_watts

    def _weighed(self, reading_watts: float, limit_watts: float, rounds_ago: int) -> Guesses:
        shown, at_seconds = (
            self._draws.shown(rounds_ago),
            self._now_seconds - self._draws.age_seconds(rounds_ago),
        )
        return self._guesses.after(at_seconds, reading_watts, shown, _NOISE * limit_watts)


def _with_margin(other_watts: float, limit_watts: float) -> float:
    return min(max(other_watts, 0) + MARGIN * limit_watts, limit_watts)


def _fallen(watts: float, target_watts: float, time_constants: float) -> float:
    return min(watts, target_watts + (watts - target_watts) * math.exp(-time_constants))

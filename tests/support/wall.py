"""A model of a server behind a limit at the wall: capped devices, other load, and a meter that lags."""

from dataclasses import dataclass

import numpy as np

from boostd.planning.allowance import Allowance

LIMIT_WATTS = 1000
LEAST_WATTS = 200
TICKS_PER_ROUND = 5


@dataclass(frozen=True)
class Meter:
    delay_seconds: float = 0
    mean_seconds: float = 0
    update_seconds: float = 0
    noise_watts: float = 0
    resolution_watts: float = 0

    @property
    def lag_seconds(self):
        return self.delay_seconds + self.mean_seconds + self.update_seconds


@dataclass(frozen=True)
class Run:
    """Each array has a number for each tick."""

    seconds: np.ndarray
    wall_watts: np.ndarray
    cap_watts: np.ndarray
    troubles: list

    def between(self, start, end):
        return (self.seconds >= start) & (self.seconds < end)

    def seconds_over(self, start, end):
        """From `start` until the wall is under its limit for good."""
        over = self.seconds[self.between(start, end) & (self.wall_watts > LIMIT_WATTS)]
        return over[-1] + self.seconds[1] - start if len(over) else 0

    def seconds_to_fill(self, start, end):
        """From `start` until 90% of the limit is used for good."""
        low = self.seconds[self.between(start, end) & (self.wall_watts < 0.9 * LIMIT_WATTS)]
        return low[-1] + self.seconds[1] - start if len(low) else 0


def play(
    meter, other, seconds, round_seconds=5, *, demand=None, garble=None, seed=0, allowance=None, step_watts=0
):
    """`other` and `demand` give watts for a time. `garble` changes a reading, given the time.

    The config allows 500 W for the other load. A cap is lowered at once, and raised after a fifth of a round.
    """
    random, allowance = np.random.default_rng(seed), allowance or Allowance()
    tick_seconds = round_seconds / TICKS_PER_ROUND
    delay, mean, update = (
        round(each / tick_seconds) for each in (meter.delay_seconds, meter.mean_seconds, meter.update_seconds)
    )
    times = np.arange(round(seconds / tick_seconds)) * tick_seconds
    wall, drawn, caps = np.zeros((3, len(times)))
    cap = wanted = LIMIT_WATTS - 500
    phase, reading, troubles = random.integers(max(update, 1)), None, []
    for tick, now in enumerate(times):
        caps[tick], cap = cap, wanted
        drawn[tick] = min(caps[tick], demand(now) if demand else np.inf)
        wall[tick] = drawn[tick] + other(now)
        ends_round = tick % TICKS_PER_ROUND == TICKS_PER_ROUND - 1
        if reading is None or (tick % update == phase if update else ends_round):
            stop = max(tick - delay, 0) + 1
            reading = wall[max(stop - max(mean, 1), 0) : stop].mean() + random.normal(0, meter.noise_watts)
            reading = round(reading / (step := meter.resolution_watts or 1e-6)) * step
        if ends_round:
            device_watts = drawn[tick + 1 - TICKS_PER_ROUND : tick + 1].mean()
            shown = garble(now, reading) if garble else reading
            allowed = allowance.follow(round_seconds, 500, LIMIT_WATTS, shown, device_watts)
            wanted = max(LIMIT_WATTS - allowed, LEAST_WATTS)
            wanted -= wanted % step_watts if step_watts else 0
            cap = min(cap, wanted)
        troubles.append(allowance.trouble)
    return Run(times, wall, caps, troubles)

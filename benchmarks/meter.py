"""How a limit's allowance follows a meter that lags, on a model of a server. No real meter is involved.

python -m benchmarks.meter [RUNS]

The limit is 1,000 W and the devices draw all that they are given. The other load steps up by 100 to 400 W,
and later down again. Each run draws its own lag, noise and round. The peer takes each reading less the
devices' last draw as the other load, with the same margin, rising at once and falling over 90 s.
"""

import sys
from dataclasses import replace

import numpy as np

from boostd.planning.allowance import MARGIN, Allowance
from tests.support.wall import LIMIT_WATTS, Meter, play

UP_SECONDS, DOWN_SECONDS, END_SECONDS = 703, 1400, 2100
KINDS = {
    "prompt": lambda random: Meter(),
    "late by 5 to 60 s": lambda random: Meter(delay_seconds=random.uniform(5, 60)),
    "a mean over 60 s": lambda random: Meter(mean_seconds=60),
    "a mean over 5 to 60 s": lambda random: Meter(mean_seconds=random.uniform(5, 60)),
    "late, a mean, and held": lambda random: Meter(*random.dirichlet([1, 1, 1]) * 60),
}


class Subtraction:
    watts, trouble = 500, None

    def follow(self, seconds, other_watts, limit_watts, meter_watts, device_watts):
        target = meter_watts - device_watts + MARGIN * limit_watts
        self.watts = max(target, target + (self.watts - target) * np.exp(-seconds / 90))
        return self.watts


def measure(kind, seed, allowance):
    random = np.random.default_rng(seed)
    meter = replace(
        kind(random), noise_watts=random.choice([0, 2, 5]), resolution_watts=random.choice([0, 1])
    )
    round_seconds, low = random.choice([1, 2, 5, 10]), random.uniform(100, 300)
    high = low + random.uniform(100, 400)
    run = play(
        meter,
        lambda now: high if UP_SECONDS <= now < DOWN_SECONDS else low,
        END_SECONDS,
        round_seconds,
        seed=seed,
        allowance=allowance,
    )
    spans = (0, UP_SECONDS), (UP_SECONDS, DOWN_SECONDS), (DOWN_SECONDS, END_SECONDS)
    return (
        (run.seconds_over(*spans[1]) - meter.lag_seconds) / round_seconds,
        max(run.seconds_to_fill(*span) for span in spans),
        run.wall_watts[run.between(*spans[1])].min() / LIMIT_WATTS,
        run.seconds_over(*spans[0]) + run.seconds_over(*spans[2]) > 0,
    )


def main():
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    print(f"A model of a server, {runs} runs for each kind of meter")
    print(f"{'':38}back within lag  slowest to   lowest wall after   runs with any")
    print(f"{'':38}+ 2 rounds       reach 90%    step: median, worst  other excess")
    for label, kind in KINDS.items():
        for name, make in (("boostd", Allowance), ("subtraction", Subtraction)):
            late, fill, lowest, over = np.array([measure(kind, seed, make()) for seed in range(runs)]).T
            print(
                f"{label:25}{name:13}{(late <= 2).sum():4} of {runs:<9}{fill.max():6.0f} s"
                f"{np.median(lowest):12.0%}{lowest.min():6.0%}{over.sum():12.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()

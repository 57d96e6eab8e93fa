"""Generated curves of jobs that use both packages and GPUs, shaped like published sweeps of the two caps.

In those sweeps the lowest cap of either kind leaves from under half of the speed to all of it, most jobs
hang on one kind, and a GPU that works in bursts draws far less than a cap that slows it.
"""

import numpy as np

from boostd.arrays import Floats
from boostd.formats import Curves
from boostd.lab.curves.generator import log_uniform

PACKAGE_WATTS, GPU_WATTS = np.linspace(30, 130, 21), np.linspace(100, 250, 21)
_HEIGHTS = np.linspace(0, 1, 21)
_GPU_IDLE_WATTS = 40
_STRETCHES = 120
# That a phase hangs on its packages, on its GPUs, or on both.
_HANGS, _HANG_CHANCES = ((True, False), (False, True), (True, True)), (0.35, 0.5, 0.15)


def gpu_job(name: str, random: np.random.Generator) -> tuple[Curves, Curves]:
    """Its curves on a GPU and on a package, stretch for stretch. Half of the jobs have two phases."""
    phases = []
    for _ in range(random.integers(1, 3)):
        on_packages, on_gpus = _HANGS[random.choice(len(_HANGS), p=_HANG_CHANCES)]
        phases.append([*_gpu(random, hangs=on_gpus), *_package(random, hangs=on_packages)])
    phase = (random.random(_STRETCHES) < random.uniform(0.05, 0.3)).cumsum() % len(phases)
    paces = log_uniform(random, (2, 200)) * random.lognormal(0, 0.6, len(phases))
    top_speed = paces[phase] * random.lognormal(0, 0.03, _STRETCHES)
    tasks = np.ceil(top_speed * random.uniform(5, 30, _STRETCHES))
    gpu_speed, gpu_drawn, package_speed, package_drawn = np.array(phases)[phase].swapaxes(0, 1)
    departures = random.lognormal(0, 0.05, (2, _STRETCHES, 1))
    return (
        Curves(name, tasks, GPU_WATTS, top_speed[:, None] * gpu_speed ** departures[0], gpu_drawn),
        Curves(
            name, tasks, PACKAGE_WATTS, top_speed[:, None] * package_speed ** departures[1], package_drawn
        ),
    )


def _gpu(random: np.random.Generator, *, hangs: bool) -> tuple[Floats, Floats]:
    in_bursts = random.random() < 0.35
    speed, need = _speed(random, hangs=hangs)
    peak_watts = np.minimum(GPU_WATTS, np.interp(need, _HEIGHTS, GPU_WATTS)) * random.uniform(0.94, 1)
    # The pauses between bursts do not stretch under a cap, so they soften what the cap does to the pace.
    pause_seconds = random.uniform(0.3, 1.5) if in_bursts else random.uniform(0, 0.05)
    seconds = pause_seconds + 1 / speed
    speed, pauses = seconds[-1] / seconds, pause_seconds / seconds
    return speed, peak_watts + pauses * (_GPU_IDLE_WATTS - peak_watts)


def _package(random: np.random.Generator, *, hangs: bool) -> tuple[Floats, Floats]:
    speed, need = _speed(random, hangs=hangs)
    polls = random.random() < 0.4  # it spins while it waits for its GPU, and so draws what it does not need
    most_watts = np.interp(random.uniform(max(need, 0.6), 1) if polls else need, _HEIGHTS, PACKAGE_WATTS)
    return speed, np.minimum(PACKAGE_WATTS, most_watts) * random.uniform(0.93, 1)


def _speed(random: np.random.Generator, *, hangs: bool) -> tuple[Floats, float]:
    """The speed at each cap, and how far up the range it stops rising."""
    slowest = random.uniform(0.44, 0.75) if hangs else random.uniform(0.86, 1)
    need = min(random.uniform(0.4, 1.2), 1) if hangs else random.uniform(0.1, 0.9)
    a, b = random.uniform(0.7, 1.4), log_uniform(random, (1.2, 3.5))
    return slowest + (1 - slowest) * (1 - (1 - np.minimum(_HEIGHTS / need, 1) ** a) ** b), need

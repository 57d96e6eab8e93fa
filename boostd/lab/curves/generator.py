"""Generated curves, shaped like published sweeps of RAPL servers and GPUs. None is a measurement.

An application is a chain of phases, each with a curve, a pace and a need: a cap past which it gains nothing.
Every stretch departs a little from its phase, so nothing repeats exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.formats import Curves

_SERVER_RANGES = ((30, 130), (35, 125), (45, 165), (60, 200))
_GPU_RANGES = ((100, 250), (100, 300))
_LISTED_CAPS = 21
_MOST_STRETCHES = 400


@dataclass(frozen=True)
class _Kind:
    phases: int = 1
    waiting_chance: float = 0.0
    """That a phase only waits."""
    saturating_chance: float = 0.15
    tasks_a_second: tuple[float, float] = (5, 300)
    unevenness: float = 0.03
    """The deviation of log pace from one stretch to the next."""
    pace_spread: float = 0.6
    """The deviation of log pace between phases. The tasks of Spark's stages differ a hundredfold."""
    phase_seconds: tuple[float, float] = (8, 90)
    gpu: bool = False
    shelf: bool = True
    alike: bool = False
    floor: bool = False
    """The packages cannot go as low as the lowest cap."""
    busy_waiting: bool = False
    """A phase that waits still draws all that it may."""


_KINDS = {
    "steady": _Kind(),
    "smooth": _Kind(shelf=False),
    "phased": _Kind(phases=3, waiting_chance=0.3),
    "waiting": _Kind(phases=3, waiting_chance=0.45, saturating_chance=0, phase_seconds=(5, 40)),
    "rough": _Kind(
        phases=3,
        waiting_chance=0.35,
        tasks_a_second=(0.3, 12),
        unevenness=0.5,
        pace_spread=1.4,
        phase_seconds=(5, 60),
    ),
    "brief": _Kind(phases=4, waiting_chance=0.3, phase_seconds=(3, 20), unevenness=0.1, pace_spread=1.2),
    "saturating": _Kind(phases=2, saturating_chance=0.7),
    "spinning": _Kind(phases=2, waiting_chance=0.3, busy_waiting=True),
    "gpu": _Kind(phases=3, saturating_chance=0.8, gpu=True, shelf=False, tasks_a_second=(2, 100)),
    "floor": _Kind(phases=2, waiting_chance=0.15, floor=True),
    "alike": _Kind(alike=True, saturating_chance=0),
}
KINDS = tuple(_KINDS)
SERVER_KINDS = tuple(name for name, kind in _KINDS.items() if not kind.gpu)


@dataclass(frozen=True)
class _Machine:
    watts: Floats
    shelf_at: float
    shelf_width: float
    shelf_depth: float
    use: float
    """How much of its cap a held-back package reads, on average."""
    floor_watts: float


def generate(
    kind: str, apps: int = 12, seed: int = 0, seconds: float = 600, *, vary_range: bool = True
) -> tuple[Curves, ...]:
    """Applications on one kind of machine, with about `seconds` of work each before it starts again.

    Without `vary_range`, caps run from 30 to 130 W, or from 100 to 250 W for a GPU, whatever the seed.
    """
    width, application = len(str(apps)), generator(kind, seed, vary_range=vary_range)
    return tuple(application(f"{kind}-{index + 1:0{width}}", index, seconds) for index in range(apps))


def generator(kind: str, seed: int, *, vary_range: bool) -> Callable[[str, int, float], Curves]:
    """Makes one machine's applications, each from its name, its number and its seconds of work."""
    if kind not in _KINDS:
        raise InputError(
            f'there are no generated curves of the kind "{kind}". Choose one of: {", ".join(KINDS)}.'
        )
    traits, number = _KINDS[kind], KINDS.index(kind)
    machine = _machine(traits, np.random.default_rng([seed, number]), vary_range=vary_range)
    return lambda name, index, seconds: _application(
        name,
        traits,
        machine,
        seconds,
        shapes=np.random.default_rng([seed, number, 1, 0 if traits.alike else index]),
        timing=np.random.default_rng([seed, number, 2, index]),
    )


def _machine(kind: _Kind, random: np.random.Generator, *, vary_range: bool) -> _Machine:
    ranges = _GPU_RANGES if kind.gpu else _SERVER_RANGES
    lowest, highest = ranges[random.integers(len(ranges)) * vary_range]
    return _Machine(
        watts=np.linspace(lowest, highest, _LISTED_CAPS),
        shelf_at=random.uniform(0.15, 0.6),
        shelf_width=random.uniform(0.06, 0.16),
        shelf_depth=random.uniform(0.5, 1) * kind.shelf,
        use=random.triangular(0.86, 0.99, 1),
        floor_watts=lowest + kind.floor * random.uniform(0.05, 0.25) * (highest - lowest),
    )


def _application(
    name: str,
    kind: _Kind,
    machine: _Machine,
    seconds: float,
    *,
    shapes: np.random.Generator,
    timing: np.random.Generator,
) -> Curves:
    use = (
        shapes.uniform(0.83, 0.9) if shapes.random() < 0.1 else min(machine.use + shapes.normal(0, 0.015), 1)
    )
    # A load in bursts is held back at its peaks, so its mean draw falls ever further under the cap.
    bursty = shapes.random() < (0.3 if kind.gpu else 0.03)
    tilt = shapes.uniform(-0.4, -0.1) if bursty else shapes.normal(-0.04 * kind.gpu, 0.015)
    shape, pace = _shape(kind, shapes), log_uniform(shapes, kind.tasks_a_second)
    # An application's phases are related, some closely and some hardly.
    likeness = shapes.random()
    phases = [
        _phase(
            kind,
            machine,
            likeness * shape + (1 - likeness) * _shape(kind, shapes) if index else shape,
            use,
            tilt,
            shapes,
        )
        for index in range(kind.phases)
    ]
    paces = pace * np.exp(shapes.normal(0, kind.pace_spread, kind.phases))
    lengths = [log_uniform(shapes, kind.phase_seconds) for _ in phases]

    tasks: list[int] = []
    speeds, draws = [], []
    phase, in_order, elapsed = int(timing.integers(kind.phases)), timing.random() < 0.5, 0.0
    while elapsed < seconds and len(tasks) < _MOST_STRETCHES:
        speed, drawn_watts = phases[phase]
        length = lengths[phase] * timing.lognormal(0, 0.4)
        parts = max(round(length / timing.uniform(2, 12)), 1)
        for _ in range(parts):
            top_speed = paces[phase] * timing.lognormal(0, kind.unevenness)
            tasks.append(max(round(top_speed * length / parts), 1))
            speeds.append(top_speed * speed ** timing.lognormal(0, 0.05))
            draws.append(drawn_watts * timing.normal(1, 0.005))
            elapsed += tasks[-1] / top_speed
        phase = (phase + (1 if in_order else int(timing.integers(1, max(kind.phases, 2))))) % kind.phases
    return Curves(name, np.array(tasks, dtype=np.float64), machine.watts, np.array(speeds), np.array(draws))


def _shape(kind: _Kind, random: np.random.Generator) -> Floats:
    """s0, a and b of speed = s0 + (1 - s0) * (1 - (1 - x^a)^b), for x from 0 to 1."""
    if kind.gpu:
        return np.array([random.uniform(0.25, 0.9), random.uniform(0.5, 1.8), log_uniform(random, (1.1, 4))])
    slowest = random.uniform(0.15, 0.33) if random.random() < 0.85 else random.uniform(0.33, 0.7)
    return np.array([slowest, log_uniform(random, (0.6, 1.9)), log_uniform(random, (0.9, 2.7))])


def _phase(
    kind: _Kind, machine: _Machine, shape: Floats, use: float, tilt: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The speed, relative to the highest cap's, and the draw."""
    lowest, highest = machine.watts[0], machine.watts[-1]
    watts = np.maximum(machine.watts, machine.floor_watts)
    waits, saturates = random.random() < kind.waiting_chance, random.random() < kind.saturating_chance
    need = random.uniform(0.05 if kind.gpu else 0.15, 0.9) if saturates else 1.0
    if waits and not kind.busy_waiting:
        need = log_uniform(random, (0.01, 0.3))

    # A need either cuts the curve short or squeezes the whole of it.
    x = np.linspace(0, 1, 201)
    squeezed = np.minimum(x / (need if random.random() < 0.5 else 1), 1)
    slowest, a, b = shape
    rises = np.diff(1 - (1 - squeezed**a) ** b)
    distance = (x[1:] - machine.shelf_at - random.normal(0, 0.03)) / machine.shelf_width
    rises *= 1 - machine.shelf_depth * random.uniform(0.7, 1) * np.exp(-(distance**2) / 2)
    slowest = (
        random.uniform(0.85, 1) if waits else slowest + (1 - slowest) * (1 - need) * random.uniform(0, 0.5)
    )
    curve = slowest + (1 - slowest) * np.append(0, rises.cumsum()) / rises.sum()

    # A GPU's draw bends gradually towards its need, and a server's sharply.
    need_watts = lowest + (need if need < 1 else 1.3) * (highest - lowest)
    sharpness = random.uniform(6, 30) if kind.gpu else random.uniform(30, 200)
    used_watts = watts / (1 + (watts / need_watts) ** sharpness) ** (1 / sharpness)
    speed = np.interp((used_watts - lowest) / (highest - lowest), x, curve)
    drawn_watts = (
        used_watts
        * min(use + random.normal(0, 0.008), 1)
        * (used_watts / lowest) ** (tilt * random.uniform(0.6, 1.2))
    )
    return speed / speed[-1], drawn_watts


def log_uniform(random: np.random.Generator, ends: tuple[float, float]) -> float:
    return float(np.exp(random.uniform(*np.log(ends))))

"""What each figure runs, and what is measured."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from boostd.choice import RULE_NAMES
from boostd.lab.experiment.models import MODELS, Size, generate
from boostd.lab.replay import OPTIMUM, Options, replay
from boostd.lab.replay_input import Instance

SIMULATED_RULES = ("greedy", "linear-greedy", "update", "stochastic", "lookahead")

_RUNTIME_SWEEPS = {
    "agents": (10, 20, 30, 40, 50),
    "alternatives": (4, 10, 20, 30, 40),
    "rounds": (10, 20, 40, 60, 100),
}
_VALUE_ROUNDS = (10, 20, 40, 60, 100)


@dataclass(frozen=True)
class Measurement:
    """One rule on one instance: a row of a figure's CSV."""

    panel: str
    x: int
    instance: int
    rule: str
    log_nsw: float | None
    share: float | None
    """Nash welfare over the optimum's, or over its bound where that is not proven."""
    seconds: float
    optimum_proven: bool


@dataclass(frozen=True)
class Trial:
    """One instance, and the rules to play on it."""

    panel: str
    x: int
    number: int
    make_instance: Callable[[], Instance]
    rules: Sequence[str]

    def run(self, options: Options) -> list[Measurement]:
        instance, options = self.make_instance(), replace(options, seed=options.seed + self.number)
        best = replay(instance, OPTIMUM, options)
        return [
            Measurement(
                self.panel,
                self.x,
                self.number,
                result.rule,
                result.log_nsw if np.isfinite(result.log_nsw) else None,
                result.share_of(best),
                result.seconds,
                bool(best.proven),
            )
            for result in [best, *(replay(instance, rule, options) for rule in self.rules)]
        ]


def runtime_trials(instances: int, seed: int) -> list[Trial]:
    """Figure 1: half-half, with each of n, m and T varied in turn."""
    return [
        _simulated(varied, x, "half-half", Size(**{varied: x}), number, seed)
        for varied, values in _RUNTIME_SWEEPS.items()
        for x in values
        for number in range(instances)
    ]


def value_trials(instances: int, seed: int, rounds: Sequence[int] = _VALUE_ROUNDS) -> list[Trial]:
    """Figure 2: each input model, with T varied."""
    return [
        _simulated(model, x, model, Size(rounds=x), number, seed)
        for model in MODELS
        for x in rounds
        for number in range(instances)
    ]


def trace_trials(trace: Instance, label: str, draws: int) -> list[Trial]:
    """Figure 3: every rule on one trace. Only Update draws at random, so only it is run again."""
    return [
        Trial(label, trace.round_count, number, lambda: trace, ("update",) if number else RULE_NAMES)
        for number in range(draws)
    ]


def _simulated(panel: str, x: int, model: str, size: Size, number: int, seed: int) -> Trial:
    return Trial(panel, x, number, partial(_instance, model, size, number, seed), SIMULATED_RULES)


def _instance(model: str, size: Size, number: int, seed: int) -> Instance:
    """The same for a given seed, whichever figure asks and however many instances it has."""
    random = np.random.default_rng([seed, MODELS.index(model), *astuple(size), number])
    return Instance(tuple(map(str, range(size.agents))), generate(model, size, random))

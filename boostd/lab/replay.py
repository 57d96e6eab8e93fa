"""Open-loop replay: a rule, or the optimum, on recorded valuations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from boostd.arrays import Floats
from boostd.choice import (
    RULE_NAMES,
    Choice,
    Optimum,
    Rule,
    Separable,
    Update,
    best_committee,
    elect_committee,
    log_nsw,
    make_rule,
    optimum,
    play,
)
from boostd.choice.offline import DEFAULT_GAP, DEFAULT_TIME_LIMIT_SECONDS
from boostd.errors import InputError
from boostd.lab.replay_input import Instance

OPTIMUM = "optimum"
CONTENDERS = (OPTIMUM, *RULE_NAMES)

# The paper's Update remembers every round, so its time grows with the square of their number.
_UPDATE_MEMORY_ROUNDS = 500


@dataclass(frozen=True)
class Options:
    seed: int = 0
    resolve_every: int = 1
    greedy_probability: float = 0.0
    gap: float = DEFAULT_GAP
    time_limit_seconds: float = DEFAULT_TIME_LIMIT_SECONDS


@dataclass(frozen=True, eq=False)
class Replay:
    """Utilities and welfare are in the file's units."""

    rule: str
    choices: tuple[Choice, ...]
    utilities: Floats
    log_nsw: float
    seconds: float
    upper_bound: float | None = None
    proven: bool | None = None
    """These two are for the optimum alone."""

    def share_of(self, best: "Replay", root: float = 1.0) -> float | None:
        """That root of welfare over the optimum's, or over its bound while unproven. None if that is zero."""
        most = best.log_nsw if best.proven or best.upper_bound is None else best.upper_bound
        return None if most == -np.inf else float(np.exp((self.log_nsw - most) / root))


def replay(
    instance: Instance, rule: str, options: Options, on_round: Callable[[], object] = lambda: None
) -> Replay:
    """Play a rule, or find the optimum. `on_round` is called after each of a rule's rounds."""
    require_contender(rule)
    started = perf_counter()
    if rule == OPTIMUM:
        best = _optimum(instance, options)
        seconds = perf_counter() - started
        return Replay(
            rule, best.choices, best.utilities, best.log_nsw, seconds, best.upper_bound, best.proven
        )

    choices, utilities = [], np.zeros(len(instance.agents))
    for index, choice in enumerate(_choices(instance, _make_rule(rule, options))):
        valuations = instance.valuations_of(index)
        if isinstance(valuations, Separable) and choice.boosted is not None:
            choice = Choice(valuations.values(choice.boosted), boosted=choice.boosted)  # the file's units
        choices.append(choice)
        utilities += choice.values
        on_round()
    return Replay(
        rule, tuple(choices), utilities, log_nsw(utilities, instance.weights), perf_counter() - started
    )


def require_contender(rule: str) -> None:
    if rule not in CONTENDERS:
        raise InputError(f'there is no rule "{rule}". Choose one of: {", ".join(CONTENDERS)}.')


def _make_rule(name: str, options: Options) -> Rule:
    if name == Update.name:
        return Update(options.seed, options.resolve_every, options.greedy_probability, _UPDATE_MEMORY_ROUNDS)
    return make_rule(name, options.seed)


def _choices(instance: Instance, rule: Rule) -> Iterable[Choice]:
    first = instance.rounds[0]
    if instance.committee_size and not isinstance(first, Separable):
        return elect_committee(rule, first, instance.committee_size, instance.weights)
    if instance.base_totals is None:
        return play(rule, instance.rounds, instance.weights)

    # Section 6.2: utility is tasks over the application's total, which is what its base run completes.
    trace = [each for each in instance.rounds if isinstance(each, Separable)]
    boosted_totals = np.sum([each.boosted for each in trace], axis=0)
    has_base = instance.base_totals > boosted_totals * 1e-100
    totals = np.where(has_base, instance.base_totals, np.where(boosted_totals > 0, boosted_totals, 1.0))
    normalised = [replace(each, base=each.base / totals, boosted=each.boosted / totals) for each in trace]
    return play(rule, normalised, instance.weights, instance.base_totals / totals)


def _optimum(instance: Instance, options: Options) -> Optimum:
    first, gap, seconds = instance.rounds[0], options.gap, options.time_limit_seconds
    if instance.committee_size and not isinstance(first, Separable):
        return best_committee(
            first, instance.committee_size, instance.weights, gap=gap, time_limit_seconds=seconds
        )
    return optimum(instance.rounds, instance.weights, gap=gap, time_limit_seconds=seconds)

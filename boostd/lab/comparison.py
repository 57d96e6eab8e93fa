"""Every rule and the optimum on one file, quickest first, so that a slow one holds up no other."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import process_time

from boostd.choice import Update
from boostd.errors import BoostdError, InputError
from boostd.lab.replay import CONTENDERS, OPTIMUM, Options, Replay, replay
from boostd.lab.replay_input import Instance

COMPARISON_SECONDS = 30.0  # for each rule, and for the optimum
_SLOW_LAST = sorted(CONTENDERS, key=lambda rule: (rule == OPTIMUM, rule == Update.name))
_SHARE_BEFORE_FORECAST = 0.1  # of the time: the first rounds also pay for imports


@dataclass(frozen=True)
class LeftOut:
    rule: str
    reason: str


def compare(
    instance: Instance,
    options: Options,
    rule_seconds: float = COMPARISON_SECONDS,
    on_rounds: Callable[[str, int], object] = lambda rule, rounds: None,
) -> Iterator[Replay | LeftOut]:
    """A rule is stopped once its pace shows that it needs more CPU time than `rule_seconds`.

    `on_rounds` hears of each rule's start, and of each round that it has played.
    """
    for rule in _SLOW_LAST:
        on_rounds(rule, 0)
        try:
            yield replay(instance, rule, options, _pacer(rule, instance.round_count, rule_seconds, on_rounds))
        except BoostdError as error:
            # One rule that is slow, past its size limit or without its solver need not spoil the rest.
            if type(error) is InputError:
                raise
            yield LeftOut(rule, str(error))


def _pacer(
    rule: str, round_count: int, limit_seconds: float, on_rounds: Callable[[str, int], object]
) -> Callable[[], None]:
    """What to call after each round. It raises once the rule is on course to pass the limit."""
    rounds, started = itertools.count(1), process_time()

    def count_round() -> None:
        on_rounds(rule, played := next(rounds))
        seconds = process_time() - started
        can_forecast = played < round_count and seconds >= _SHARE_BEFORE_FORECAST * limit_seconds
        if can_forecast and seconds * round_count / played > limit_seconds:
            raise BoostdError(
                f"it took {seconds:.1f} s for {played:,} of {round_count:,} rounds, so it would pass the "
                f"limit of {limit_seconds:g} s. Raise --time-limit, or run it alone, with no limit: "
                f"--rule {rule}."
            )

    return count_round

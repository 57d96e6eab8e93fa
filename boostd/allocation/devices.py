"""With `budget_watts`: the devices that applications run on, the limits over them, and what each gets."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto

from boostd.arrays import Floats, Ints
from boostd.choice import GroupLadders


@dataclass(frozen=True)
class ListedDevice:
    """Whatever has a cap."""

    name: str
    kind: str = "package"
    """An application has a curve for each kind, and kinds share nothing that is learnt."""
    base_watts: float | None = None
    boost_watts: float | None = None
    """The ends of its range. Where absent, the settings'."""
    host: str = ""
    """Which limits it lies under."""

    def range_watts(self, base_watts: float, boost_watts: float) -> tuple[float, float]:
        """Its own base and boost, or else those given."""
        return (
            base_watts if self.base_watts is None else self.base_watts,
            boost_watts if self.boost_watts is None else self.boost_watts,
        )


@dataclass(frozen=True)
class Limit:
    """What the caps of some hosts' devices may add up to. Two limits nest or are apart."""

    name: str
    watts: float
    hosts: frozenset[str] | None = None
    """None is every host, which makes this the budget."""


class Cause(IntEnum):
    """What settled a cap, as one of the applications under it sees that."""

    EVEN_SPLIT = auto()
    DEMAND = auto()
    HELD = auto()
    """Its caps may not be raised."""
    MINIMUM_CUT = auto()
    """A limit has no room for the minimums under it."""
    HIGHEST = auto()
    MAXIMUM = auto()
    NEIGHBOURS_MAXIMUM = auto()
    MINIMUM = auto()
    NEIGHBOURS_MINIMUM = auto()
    FLOOR = auto()
    NEIGHBOURS_FLOOR = auto()
    SPARE = auto()
    """The cap is well past the need, since nobody else could use the watts."""
    NEED = auto()
    LIMIT = auto()
    """A limit other than the budget has no room for another step."""
    WORTH_MORE_HERE = auto()
    WORTH_THE_SAME = auto()
    WORTH_MORE_ELSEWHERE = auto()


class Missing(IntEnum):
    """What a curve lacks, to be known."""

    NOTHING = auto()
    COUNTED_WORK = auto()
    MOVES = auto()
    """Work has been counted, but hardly at different caps."""
    CLEAR_COUNTS = auto()
    """The cap has moved, but by little beside the noise in the counts."""


@dataclass(frozen=True, eq=False)
class DeviceDecision:
    """A decision by device, by group and by stake.

    A group is the devices of one kind that have the same applications. A stake is one application's
    interest in one group. The devices that were listed come first, in their order.
    """

    cap_watts: Floats
    lowest_watts: Floats
    even_watts: Floats
    fair_watts: Floats
    groups: Ints
    """These five are by device."""

    stake_apps: Ints
    stake_groups: Ints
    causes: Ints
    """A `Cause` for each stake."""
    cause_limits: Ints
    """For each stake, the index in `limit_names` of the limit that its cause speaks of, or else 0."""
    missing: Ints
    """A `Missing` for each stake."""
    main_stakes: Ints
    """For each application, the stake that the decision's own tables show."""

    limit_names: tuple[str, ...]
    """In the order of the offer's limits. The first is the budget."""
    offer: GroupLadders
    rungs: Ints | None
    """What the rule saw, and its rung for each group. None on a baseline, which uses no rungs."""
    tops: Ints
    rung_watts: Floats
    """Groups by rungs: the highest cap that the rung gives any of the group's devices."""
    speeds: Callable[[], Floats]
    """As the decision's `curve_low`, `curve` and `curve_high`, each stakes by rungs."""

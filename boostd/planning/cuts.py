"""Cuts of a limit: what may be asked for, and what a new cut does to the earlier ones."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC, datetime

from pydantic import Field

from boostd.errors import InputError
from boostd.planning.limit_terms import limit_of
from boostd.planning.limit_tree import BUDGET
from boostd.planning.reports import FrozenModel
from boostd.words import listed

UNNAMED = "unnamed"
TO_BASE = "min"
MAX_CUTS = 64


class Cut(FrozenModel):
    """A target for a limit, below the config's. The lowest on a limit wins."""

    watts: float
    seconds: float | None = None
    ends_at: str | None = Field(default=None, description="In UTC. None: when it is undone.")
    name: str = UNNAMED
    limit: str = BUDGET
    to_base: bool = Field(default=False, description="It keeps every device at base, whatever watts says.")
    scheduled: bool = Field(default=False, description="It is a window of the schedule.")

    def __str__(self) -> str:
        name = "the cut" if self.name == UNNAMED else f'{"window" if self.scheduled else "cut"} "{self.name}"'
        limit = "the budget" if self.limit == BUDGET else f'limit "{self.limit}"'
        return f"{name} of {limit} to {'base' if self.to_base else f'{self.watts:g} W'}"

    def is_within(self, other: "Cut") -> bool:
        """It is on the same limit, and at least as low."""
        return self.limit == other.limit and not _is_lower(other, self)

    def covers(self, label: str) -> bool:
        return self.limit in (label, limit_of(label))


@dataclass(frozen=True)
class CutRequest:
    amount: float | str | None
    """Watts, "min", or a part of the config's such as "60%". None ends the cuts of this name."""
    seconds: float | None = None
    name: str = UNNAMED
    limit: str | None = None
    """None is the budget; or, to end cuts, every limit."""

    def cut(self, ranges: Mapping[str, tuple[float, float]], now: float) -> Cut | None:
        """`ranges` has the least and the config's watts of each limit. Raises InputError."""
        if self.amount is None:
            return None
        limit = self.limit or BUDGET
        if limit not in ranges:
            raise InputError(f'no host is under a limit named "{limit}". Give one of {listed(list(ranges))}.')
        least_watts, most_watts = ranges[limit]
        if isinstance(self.amount, str):
            is_part = self.amount != TO_BASE
            watts = most_watts * float(self.amount.removesuffix("%")) / 100 if is_part else least_watts
        else:
            watts = self.amount
        if self.amount != TO_BASE:
            _check_range(watts, limit, least_watts, most_watts)
        return Cut(
            watts=watts,
            seconds=self.seconds,
            ends_at=timestamp(now + self.seconds) if self.seconds else None,
            name=self.name,
            limit=limit,
            to_base=self.amount == TO_BASE,
        )

    def ends(self, cuts: Sequence[Cut], new: Cut | None) -> list[Cut]:
        """Those that it replaces or undoes. One that is higher and lasts longer stays, for afterwards."""
        if new is None:
            return [cut for cut in cuts if cut.name == self.name and self.limit in (None, cut.limit)]
        alike = (cut for cut in cuts if (cut.name, cut.limit) == (new.name, new.limit))
        ended = [cut for cut in alike if not (_is_lower(new, cut) and _ends_sooner(new, cut))]
        if len(cuts) - len(ended) >= MAX_CUTS:
            raise InputError(f"there are {MAX_CUTS} cuts already, which is the limit. Undo one first.")
        return ended


@dataclass(frozen=True)
class CutChange:
    """What becomes of a request."""

    ended: list[Cut] = field(default_factory=list)
    """The cuts that it has replaced or undone, once it is stored."""
    in_force: Future[None] = field(default_factory=Future)


def timestamp(unix_seconds: float) -> str:
    return datetime.fromtimestamp(unix_seconds, UTC).isoformat(timespec="seconds")


def _is_lower(cut: Cut, other: Cut) -> bool:
    return not other.to_base and (cut.to_base or cut.watts < other.watts)


def _ends_sooner(cut: Cut, other: Cut) -> bool:
    return cut.ends_at is not None and (other.ends_at is None or cut.ends_at <= other.ends_at)


def _check_range(watts: float, limit: str, least_watts: float, most_watts: float) -> None:
    if watts > most_watts:
        what = "budget" if limit == BUDGET else f'limit "{limit}"'
        raise InputError(
            f"{watts:g} W is above the config's {what} of {most_watts:g} W. Give at most that, "
            "or change the config and reload."
        )
    if watts < least_watts:
        raise InputError(
            f"{watts:g} W is below the devices' "
            f"bases{'' if limit == BUDGET else ' and other_watts'}. The least "
            f"that is possible is {least_watts:g} W. `boostd budget min` sheds all that can be shed."
        )

"""A host's tokens: the caps that they allow now, and which of them may go back. Reads no clock."""

import math
from collections.abc import Collection, Iterable

from boostd.fleet.member.membership import MemberState
from boostd.fleet.tokens import StoredToken


class OwnTokens:
    def __init__(self) -> None:
        self._unused: set[tuple[str, int]] = set()

    def caps(self, state: MemberState, zones: Collection[str], *, is_trusted: bool) -> dict[str, float]:
        """For those of `zones` that may be raised. Any other token stays unused until it is rewritten."""
        # A token stays with its device, so a job that takes the device over keeps its cap.
        usable = {
            one.token.zone: one.token.cut_to_watts or counted_watts(one, state)
            for one in state.tokens
            if is_trusted and one.token.lease == state.lease and one.token.zone in zones
            if not one.token.recalled and not self.is_unused(one)
        }
        if state.lease:  # with none, the tokens are unknown rather than gone
            self._unused = {(o.token.zone, o.modified) for o in state.tokens if o.token.zone not in usable}
        return usable

    def is_unused(self, one: StoredToken) -> bool:
        return (one.token.zone, one.modified) in self._unused


def counted_watts(one: StoredToken, state: MemberState) -> float:
    return one.token.watts or (state.terms.old_levels[1] if state.terms else 0)


class Settling:
    """The most that each package may be drawing: a cap that was lowered counts as before until it settles."""

    def __init__(self) -> None:
        self._caps: dict[str, float] = {}
        self._earlier: list[tuple[str, float, float]] = []

    def observe(self, caps: Iterable[tuple[str, float]], now: float, settle_seconds: float) -> None:
        before, self._caps = self._caps, dict(caps)
        self._earlier = [one for one in self._earlier if one[2] > now]
        self._earlier += [
            (zone, before[zone], now + settle_seconds)
            for zone, watts in self._caps.items()
            if watts < before.get(zone, watts)
        ]

    def watts(self, zone: str) -> float:
        earlier = (watts for name, watts, _ in self._earlier if name == zone)
        return max([self._caps.get(zone, math.inf), *earlier])

    @property
    def next_settled_at(self) -> float:
        return min((settled_at for *_, settled_at in self._earlier), default=math.inf)

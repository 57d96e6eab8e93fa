"""A lone host's cuts, each for a time or until undone. They outlast a crash."""

import logging
import math
import time
from collections.abc import Callable

from pydantic import TypeAdapter, ValidationError

from boostd.daemon.state import saved
from boostd.daemon.state.store import Store
from boostd.planning.cuts import Cut, CutRequest, timestamp
from boostd.planning.reports import FrozenModel

log = logging.getLogger(__name__)


class _StoredCut(FrozenModel):
    cut: Cut
    ends_at: float | None = None
    """By the wall clock, the only one that outlasts a reboot."""


class _ReleasedCut(FrozenModel):
    watts: float | None = None
    seconds: float | None = None
    ends_at: float | None = None


_STORED = TypeAdapter(list[_StoredCut])


class StoredCuts:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._clock = clock
        try:
            self._cuts = [self._begun(one) for one in _load(store)]
        except ValidationError:
            log.error("The saved cuts cannot be read. Make them again.")
            self._cuts = []

    @property
    def current(self) -> list[Cut]:
        return [one.cut for one, ends_at in self._cuts if self._clock() < ends_at]

    def change(self, request: CutRequest, new: Cut | None) -> list[Cut]:
        """Returns the cuts that this ends."""
        ended = request.ends(self.current, new)
        self._cuts = [pair for pair in self._cuts if pair[0].cut not in ended and self._clock() < pair[1]]
        if new:
            ends_at = time.time() + new.seconds if new.seconds else None
            self._cuts.append(self._begun(_StoredCut(cut=new, ends_at=ends_at)))
        return ended

    def save(self) -> bytes:
        """An ended cut is left out, so that a clock set back cannot revive it."""
        return _STORED.dump_json([one for one, ends_at in self._cuts if self._clock() < ends_at])

    def _begun(self, one: _StoredCut) -> tuple[_StoredCut, float]:
        if one.ends_at is None or one.cut.seconds is None:
            return one, math.inf
        return one, self._clock() + min(one.cut.seconds, one.ends_at - time.time())


def _load(store: Store) -> list[_StoredCut]:
    if data := store.get(saved.CUTS):
        return _STORED.validate_json(data)
    old = _ReleasedCut.model_validate_json(store.get(saved.BUDGET_CUT) or b"{}")
    if old.watts is None:
        return []
    cut = Cut(watts=old.watts, seconds=old.seconds, ends_at=timestamp(old.ends_at) if old.ends_at else None)
    return [_StoredCut(cut=cut, ends_at=old.ends_at)]

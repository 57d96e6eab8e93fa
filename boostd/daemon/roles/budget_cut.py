"""A lone host's budget below the config's, for a time or until undone. It outlasts a crash."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from pydantic import ValidationError

from boostd.daemon.state import saved
from boostd.daemon.state.store import Store
from boostd.planning.budget import Cut
from boostd.planning.reports import FrozenModel

log = logging.getLogger(__name__)


class _Saved(FrozenModel):
    watts: float | None = None
    seconds: float | None = None
    ends_at: float | None = None
    """By the wall clock, the only one that outlasts a reboot."""


class BudgetCut:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._clock = clock
        try:
            cut = _Saved.model_validate_json(store.get(saved.BUDGET_CUT) or b"{}")
        except ValidationError:
            log.error("The saved cut of the budget cannot be read. Make it again.")
            cut = _Saved()
        self._begin(cut)

    @property
    def current(self) -> Cut | None:
        cut = self._cut
        if cut.watts is None or self._clock() >= self._ends_at:
            return None
        ends_at = (
            datetime.fromtimestamp(cut.ends_at, UTC).isoformat(timespec="seconds") if cut.ends_at else None
        )
        return Cut(watts=cut.watts, seconds=cut.seconds, ends_at=ends_at)

    def set(self, watts: float | None, seconds: float | None) -> None:
        self._begin(_Saved(watts=watts, seconds=seconds, ends_at=time.time() + seconds if seconds else None))

    def state(self) -> dict[str, bytes]:
        """An ended cut is saved as none, so that a clock set back cannot revive it."""
        return {saved.BUDGET_CUT: (self._cut if self.current else _Saved()).model_dump_json().encode()}

    def _begin(self, cut: _Saved) -> None:
        self._cut, self._ends_at = cut, float("inf")
        if cut.ends_at is not None and cut.seconds is not None:
            self._ends_at = self._clock() + min(cut.seconds, cut.ends_at - time.time())

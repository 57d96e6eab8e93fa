"""Logs each fault when it comes and when it goes, and not in every round between."""

import logging
from collections.abc import Callable, Sequence

from boostd.errors import Fault

log = logging.getLogger(__name__)

_QUIET_SECONDS = 60  # for a fault that keeps coming and going


class FaultLog:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._open: set[tuple[str, str]] = set()
        self._logged_at: dict[tuple[str, str], float] = {}

    def update(self, faults: Sequence[Fault]) -> None:
        now = self._clock()
        self._logged_at = {key: at for key, at in self._logged_at.items() if now - at < _QUIET_SECONDS}
        current = {(fault.kind, fault.subject): fault for fault in faults}
        for kind, subject in self._open - current.keys():
            log.info("%s: the %s fault has cleared.", subject, kind)
        self._open &= current.keys()
        for key, fault in current.items():
            if key not in self._open and key not in self._logged_at:
                log.log(logging.ERROR if fault.severity == "error" else logging.WARNING, "%s", fault)
                self._open.add(key)
                self._logged_at[key] = now

    def forget(self, kind: str, subject: str) -> None:
        """Have this fault logged again, because its cause is new."""
        self._open.discard((kind, subject))
        self._logged_at.pop((kind, subject), None)

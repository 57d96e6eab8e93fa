"""Logs each cut when it begins and when it ends, whichever host was asked."""

import logging
from collections.abc import Sequence

from boostd.planning.cuts import Cut

log = logging.getLogger(__name__)


class CutLog:
    def __init__(self) -> None:
        self._cuts: Sequence[Cut] = ()

    def update(self, cuts: Sequence[Cut]) -> None:
        for cut in self._cuts:
            if cut not in cuts:
                log.info("Ended: %s.", cut)
        for cut in cuts:
            if cut not in self._cuts:
                log.info("Begun: %s, until %s.", cut, cut.ends_at or "it is undone")
        self._cuts = cuts

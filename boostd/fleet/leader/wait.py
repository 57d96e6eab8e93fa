"""When to look whether the hosts have answered. In a large fleet, each look has etcd read every key."""

from collections.abc import Callable

_SHORTEST_PAUSE_SECONDS = 0.002
_FIRST_PAUSE_SHARE = 0.8
"""Of the last wait. Under 1, so that it finds out when the hosts have become quicker."""
_MOST_LOOKS_IN_FIRST_PAUSE = 20
"""Where looks are cheap, an early answer is worth more than saving them."""


class Wait:
    """One that recurs in every round, and so is likely to take as long as it last did."""

    def __init__(
        self, longest_seconds: float, pause: Callable[[float], object], clock: Callable[[], float]
    ) -> None:
        self._longest_seconds = longest_seconds
        self._pause = pause
        self._clock = clock
        self._first_pause_seconds = 0.0

    def until(self, look: Callable[[], bool]) -> None:
        """Looks at least once. Pauses grow with the wait and with what a look costs."""
        started = self._clock()
        end, pause_seconds = started + self._longest_seconds, self._first_pause_seconds
        # A wait that runs out was for a host that has failed, and says nothing of the next.
        self._first_pause_seconds = 0.0
        while True:
            self._pause(max(0, min(end - self._clock(), max(_SHORTEST_PAUSE_SECONDS, pause_seconds))))
            looked_at = self._clock()
            is_over = look()
            look_seconds = (now := self._clock()) - looked_at
            if is_over:
                self._first_pause_seconds = min(
                    _FIRST_PAUSE_SHARE * (looked_at - started), _MOST_LOOKS_IN_FIRST_PAUSE * look_seconds
                )
            if is_over or now >= end:
                return
            pause_seconds = max(2 * look_seconds, (now - started) / 2)

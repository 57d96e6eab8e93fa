"""Reads every source at once, under a deadline, so that no source can hold up another."""

import threading
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from queue import SimpleQueue

from boostd.progress.push import PushSource
from boostd.progress.source import Count, Source, SourceError

MAX_READ_SECONDS = 30.0
"""A count that took longer to read is too old to use."""

# The last count stands until a read has taken this many times the deadline, or the slowest recent read.
_OVERDUE_FACTOR = 2
_READS_REMEMBERED = 8


class Poller:
    """One source, with at most one read under way. One that may block has a thread of its own."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._requests: SimpleQueue[Future[Count | SourceError] | None] = SimpleQueue()
        self._reading: Future[Count | SourceError] | None = None
        self._started_at = 0.0
        self._unused: Count | SourceError | None = None
        self._latest: Count | SourceError | None = None
        self._recent_read_seconds = deque([0.0, 0.0], maxlen=_READS_REMEMBERED)
        # What was pushed is in memory, so hundreds of jobs need no threads.
        self._may_block = not isinstance(source, PushSource)
        if self._may_block:
            # A daemon thread, because a read from a hung file system can never be cancelled.
            threading.Thread(target=self._serve, name="progress", daemon=True).start()

    def start_read(self) -> Future[Count | SourceError] | None:
        """None while an earlier read is still under way, and for a source that never blocks."""
        if not self._may_block or self._collect():
            return None
        self._reading, self._started_at = Future(), time.monotonic()
        self._requests.put(self._reading)
        return self._reading

    def newest(self, deadline_seconds: float) -> Count | SourceError:
        """The result of the last read that has ended, even one that missed its own round."""
        if not self._may_block:
            return self._read()
        self._collect()
        unused, self._unused = self._unused, None
        if unused is not None:
            return unused
        if isinstance(self._latest, SourceError):
            return self._latest
        usual_seconds = max(deadline_seconds, *self._recent_read_seconds)
        limit_seconds = min(_OVERDUE_FACTOR * usual_seconds, MAX_READ_SECONDS)
        if self._latest and time.monotonic() - self._started_at < limit_seconds:
            return replace(self._latest, repeated=True)
        return SourceError(
            f"no answer within {deadline_seconds:g} s, and none since. "
            "Check that it is up and not overloaded."
        )

    def was_quicker_than(self, seconds: float) -> bool:
        """In either of its last two reads."""
        return min(self._recent_read_seconds[-1], self._recent_read_seconds[-2]) <= seconds

    def close(self) -> None:
        self._requests.put(None)

    def _collect(self) -> bool:
        """Keep the result of a read that has ended. True if one is still under way."""
        if self._reading and self._reading.done():
            self._unused = self._latest = self._reading.result()
            self._reading = None
        return self._reading is not None

    def _serve(self) -> None:
        while reading := self._requests.get():
            started = time.monotonic()
            result = self._read()
            seconds = time.monotonic() - started
            self._recent_read_seconds.append(seconds)
            reading.set_result(too_slow() if seconds > MAX_READ_SECONDS else result)
        self.source.close()

    def _read(self) -> Count | SourceError:
        try:
            return self.source.read()
        except SourceError as error:
            return SourceError(str(error))  # without the traceback, which holds the body
        except Exception as error:  # no source may stop the daemon
            return SourceError(f"reading it failed ({type(error).__name__}). Check the source.")


def read_all(pollers: Mapping[str, Poller], deadline_seconds: float) -> dict[str, Count | SourceError]:
    """A count that misses the deadline is given by the next call, unless a newer one has come by then.

    A source that missed the deadline twice running is not waited for until it has been quick again.
    """
    awaited = [name for name, poller in pollers.items() if poller.was_quicker_than(deadline_seconds)]
    readings = {name: poller.start_read() for name, poller in pollers.items()}
    wait([reading for name in awaited if (reading := readings[name])], deadline_seconds)
    return {name: poller.newest(deadline_seconds) for name, poller in pollers.items()}


def too_slow() -> SourceError:
    return SourceError(f"no answer within {MAX_READ_SECONDS:g} s. Check that it is up and not overloaded.")

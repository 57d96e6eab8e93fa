"""Reads every source at once, under a deadline, so that no source can hold up another."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from queue import SimpleQueue

from boostd.progress.source import Count, Source, SourceError


class Poller:
    """One source on a thread of its own, with at most one read under way."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._requests: SimpleQueue[Future[Count | SourceError] | None] = SimpleQueue()
        self._reading: Future[Count | SourceError] | None = None
        self._recent_read_seconds = (0.0, 0.0)
        # A daemon thread, because a read from a hung file system can never be cancelled.
        threading.Thread(target=self._serve, name="progress", daemon=True).start()

    def start_read(self) -> Future[Count | SourceError] | None:
        """None while an earlier read is still under way."""
        if self._reading and not self._reading.done():
            return None
        self._reading = Future()
        self._requests.put(self._reading)
        return self._reading

    def was_quicker_than(self, seconds: float) -> bool:
        return min(self._recent_read_seconds) <= seconds

    def close(self) -> None:
        self._requests.put(None)

    def _serve(self) -> None:
        while reading := self._requests.get():
            started = time.monotonic()
            result: Count | SourceError
            try:
                result = self.source.read()
            except SourceError as error:
                result = SourceError(str(error))  # without the traceback, which holds the body
            except Exception as error:  # no source may stop the daemon
                result = SourceError(f"reading it failed ({type(error).__name__}). Check the source.")
            self._recent_read_seconds = (self._recent_read_seconds[1], time.monotonic() - started)
            reading.set_result(result)
        self.source.close()


def read_all(pollers: Mapping[str, Poller], deadline_seconds: float) -> dict[str, Count | SourceError]:
    """A source that missed the deadline twice running is not waited for until it has been quick again."""
    awaited = [name for name, poller in pollers.items() if poller.was_quicker_than(deadline_seconds)]
    readings = {name: poller.start_read() for name, poller in pollers.items()}
    wait([reading for name in awaited if (reading := readings[name])], deadline_seconds)
    late = SourceError(
        f"no answer within {deadline_seconds:g} s. Check that it is up and not overloaded, "
        "or raise read_deadline_seconds."
    )
    return {
        name: reading.result() if reading and reading.done() else late for name, reading in readings.items()
    }

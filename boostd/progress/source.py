"""What every source of task counts gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

MAX_TASKS = 2**53  # past this, a float no longer counts in ones
MAX_PARTS = 20_000


class SourceError(Exception):
    """No count this time. The message is published, so it never quotes a URL's secrets or what was read."""


@dataclass(frozen=True)
class Count:
    parts: Mapping[str, float]
    """Counters that add up to the tasks completed: one for each Spark executor or Prometheus series."""
    run: str | None = None
    """Names the run where the source can tell runs apart. Within a named run, no counter ever restarts."""
    busy: bool | None = None
    finished: bool = False
    warning: str | None = None
    """A doubt about the count, with its remedy. It is published, like a SourceError's message."""
    repeated: bool = False
    """An earlier count, given again while a newer one is on its way."""
    counts_add: bool = False
    """It covers only the workers on this host, so it adds to the counts of the application's other hosts."""


class Source(Protocol):
    def read(self) -> Count:
        """The count so far, or a SourceError. May block: each source has a thread of its own."""

    def close(self) -> None:
        """Drop any connection. A later read opens a new one."""


def checked_count(value: object, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not 0 <= value <= MAX_TASKS:
        raise SourceError(f"{where} is not a count from 0 to 2^53. Check what the source reports.")
    return float(value)

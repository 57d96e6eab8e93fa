"""Counts that an application sends over HTTP."""

import threading
import time
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from boostd.errors import InputError
from boostd.progress.source import MAX_TASKS, Count, SourceError

MAX_RANKS = 4096
_WHOLE_APP = ""

Rank = Annotated[int, Field(ge=0, lt=2**32)] | Annotated[str, Field(min_length=1, max_length=64)]


class Push(BaseModel):
    """A count that an application sends."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    tasks: float | None = Field(
        default=None, ge=0, le=MAX_TASKS, description="Tasks completed so far. Optional with finished."
    )
    finished: bool = Field(default=False, description="It has no more work, and gives its boost away.")
    rank: Rank | None = Field(
        default=None, description="The number or name of the worker that counted. The ranks' counts add up."
    )

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.tasks is None and not self.finished:
            raise ValueError('send {"tasks": N}, or {"finished": true} at the end')
        return self


class PushSource:
    def __init__(self, stale_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.stale_seconds = stale_seconds
        self._clock = clock
        self._lock = threading.Lock()
        self._tasks: dict[str, float] = {}
        self._working: set[str] = set()
        self._pushed_at = 0.0

    def push(self, tasks: float | None, *, finished: bool = False, rank: int | str | None = None) -> None:
        """With no `tasks`, the last count stands. A rank that finishes speaks only for itself."""
        part = _WHOLE_APP if rank is None else str(rank)
        with self._lock:
            if part not in self._tasks and len(self._tasks) >= MAX_RANKS:
                raise InputError(
                    f"rank: {MAX_RANKS:,} ranks have reported on this host already. "
                    "Have each worker keep one rank for life."
                )
            self._tasks[part] = self._tasks.get(part, 0) if tasks is None else tasks
            self._pushed_at = self._clock()
            if not finished:
                self._working.add(part)
            elif rank is None:
                self._working.clear()
            else:
                self._working.discard(part)

    def read(self) -> Count:
        with self._lock:
            if not self._tasks:
                raise SourceError('nothing has been pushed yet. POST {"tasks": N} to its progress route.')
            if self._working and self._clock() - self._pushed_at > self.stale_seconds:
                raise SourceError(
                    f"nothing has been pushed for over {self.stale_seconds:g} s. "
                    "Push more often, or raise its stale_seconds."
                )
            has_ranks = any(part != _WHOLE_APP for part in self._tasks)
            return Count(dict(self._tasks), finished=not self._working, counts_add=has_ranks)

    def close(self) -> None:
        pass

"""Most applications and devices are as they were a round ago."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Reuse(Generic[T]):
    """Gives the last round's record where the fields are the same, which saves making it and comparing it."""

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self._last: dict[tuple[Hashable, ...], T] = {}
        self._now: dict[tuple[Hashable, ...], T] = {}

    def begin_round(self) -> None:
        self._last, self._now = self._now, {}

    def of(self, *fields: Hashable) -> T:
        record = self._now[fields] = self._last.get(fields) or self._make(*fields)
        return record

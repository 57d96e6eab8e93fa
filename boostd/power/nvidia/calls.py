"""Calls that may never return. Each runs in a thread of its own, which is left behind if it is late."""

import errno
import math
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import TypeVar

from boostd.power.nvidia.errors import gpu_error

_T = TypeVar("_T")

_WAIT_SECONDS = 1.0
# A GPU that is not persistent takes 1 to 3 s to answer for the first time.
_FIRST_WAIT_SECONDS = 4.0
# A driver that hangs or crawls often does so for every GPU, and a round cannot wait in full for each of them.
_SHORT_WAIT_SECONDS = 0.1
# Waits are short while they have taken this much more than their share of the time.
_MOST_EXCESS_SECONDS, _SHARE_OF_TIME = 2.0, 0.4


class Calls:
    """At most one call is under way for each key, so a late write can never overtake a newer one."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, threading.Lock] = {}
        self._threads: dict[Hashable, threading.Thread] = {}
        self._late: set[Hashable] = set()
        self._hung_at = self._repaid_at = -math.inf

    def run(
        self, key: Hashable, call: Callable[[], _T], first_wait_seconds: float = _FIRST_WAIT_SECONDS
    ) -> _T:
        with self._locks.setdefault(key, threading.Lock()):
            if key in self._late and self._threads[key].is_alive():
                raise gpu_error(errno.ETIMEDOUT)
            is_first, started = key not in self._threads, time.monotonic()
            excess_seconds = (self._repaid_at - started) * _SHARE_OF_TIME
            wait_seconds = first_wait_seconds if is_first else _WAIT_SECONDS
            if started < self._hung_at + _WAIT_SECONDS or excess_seconds > _MOST_EXCESS_SECONDS:
                wait_seconds = _SHORT_WAIT_SECONDS
            future: Future[_T] = Future()
            self._threads[key] = threading.Thread(
                target=_fulfil, args=(future, call), name="nvml", daemon=True
            )
            self._threads[key].start()
            self._threads[key].join(wait_seconds)
            if not is_first:
                self._repaid_at = (
                    max(self._repaid_at, started) + (time.monotonic() - started) / _SHARE_OF_TIME
                )
            if future.done():
                self._late.discard(key)
                return future.result()
            self._late.add(key)
            self._hung_at = time.monotonic()
            raise gpu_error(errno.ETIMEDOUT)


def _fulfil(future: Future[_T], call: Callable[[], _T]) -> None:
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)

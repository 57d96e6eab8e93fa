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
# A driver that hangs often does so for every GPU, and a round cannot wait in full for each of them.
_WAIT_AFTER_A_HANG_SECONDS = 0.1


class Calls:
    """At most one call is under way for each key, so a late write can never overtake a newer one."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, threading.Lock] = {}
        self._late: dict[Hashable, threading.Thread] = {}
        self._hung_at = -math.inf

    def run(self, key: Hashable, call: Callable[[], _T], wait_seconds: float = _WAIT_SECONDS) -> _T:
        with self._locks.setdefault(key, threading.Lock()):
            if key in self._late and self._late[key].is_alive():
                raise gpu_error(errno.ETIMEDOUT)
            self._late.pop(key, None)
            is_hasty = time.monotonic() < self._hung_at + _WAIT_SECONDS
            future: Future[_T] = Future()
            thread = threading.Thread(target=_fulfil, args=(future, call), name="nvml", daemon=True)
            thread.start()
            thread.join(_WAIT_AFTER_A_HANG_SECONDS if is_hasty else wait_seconds)
            if future.done():
                return future.result()
            self._late[key], self._hung_at = thread, time.monotonic()
            raise gpu_error(errno.ETIMEDOUT)


def _fulfil(future: Future[_T], call: Callable[[], _T]) -> None:
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)

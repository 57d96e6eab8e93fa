"""One writer at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from boostd.errors import BoostdError


class LockedError(BoostdError):
    """Another boostd holds the lock."""


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Lock the folder itself, so that daemons with different configs, or in containers, meet at one lock.

    The kernel drops the lock when its holder dies.
    """
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LockedError(
                f"{folder}: another boostd is already running and holds the lock on it. "
                "Stop that one first; `lslocks` shows its process id."
            ) from None
        yield
    finally:
        os.close(descriptor)

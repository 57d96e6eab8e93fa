"""What to do with an SQLite file that is damaged."""

import logging
import sqlite3
from contextlib import suppress
from itertools import count
from pathlib import Path

log = logging.getLogger(__name__)


def is_damage(error: sqlite3.Error) -> bool:
    """Damage is in the file. A full disk, a lock or a permission is not, and passes."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def move_aside(path: Path, cause: object) -> None:
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    log.warning("%s is damaged (%s). It was moved to %s, and a new store begins.", path, cause, aside)

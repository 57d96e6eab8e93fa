"""SQLite: accrued utility and estimates, registered applications, and a bounded history of rounds.

No failure here stops a round. A damaged file is moved aside, and a full disk is tried again each round.
"""

import sqlite3
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from boostd.daemon.state.damage import is_damage, move_aside
from boostd.errors import BoostdError, Fault

FORMAT_VERSION = 1
FILE_NAME = "boostd.db"

_SCHEMA = f"""
BEGIN;
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE rounds (number INTEGER PRIMARY KEY, record TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_MAX_HISTORY_BYTES = 256 * 2**20
_MAX_PAGE_BYTES = 2 * 2**20


class NotStoredError(BoostdError):
    """A change could not be made durable."""


class Store:
    """`directory` None keeps everything in memory, for a dry run."""

    def __init__(self, directory: Path | None) -> None:
        self.fault: Fault | None = None
        self.errors = 0
        self._path = directory / FILE_NAME if directory else None
        self._state: dict[str, bytes] = {}
        self._unsaved: set[str] = set()
        self._lock = threading.Lock()
        self._readers = threading.Lock()  # so that a round waits behind one reader at most
        self._database: sqlite3.Connection | None = None
        try:
            self._state = self._open()
        except sqlite3.Error as error:
            # A file that holds state and is not damaged must be read, or it would be overwritten later.
            if not is_damage(error) and self._path and self._path.exists() and self._path.stat().st_size:
                raise BoostdError(f"{self._path}: {error}. Check its permissions and its disk.") from error
            self._failed(error)

    def get(self, key: str) -> bytes | None:
        return self._state.get(key)

    def put(self, state: Mapping[str, bytes]) -> bool:
        """Whether it reached the disk. If not, it is as if it had never been put."""
        if saved := self._transact(state, lambda _: None):
            self._state.update(state)
            with self._lock, suppress(sqlite3.Error):  # unlike a round, this must outlast a power cut
                assert self._database is not None
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return saved

    def record(self, number: int, record: str, state: Mapping[str, bytes], keep_rounds: int) -> None:
        """One round and the state after it, in one transaction."""

        def add(database: sqlite3.Connection) -> None:
            kept = min(keep_rounds, max(1, _MAX_HISTORY_BYTES // len(record)))
            database.execute("DELETE FROM rounds WHERE number <= ? OR number > ?", (number - kept, number))
            database.execute("REPLACE INTO rounds VALUES (?, ?)", (number, record))

        self._state.update(state)
        self._unsaved.update(state)
        self._transact({}, add)

    def rounds(self, newest: int, limit: int) -> Sequence[tuple[int, str]]:
        """Rounds from `newest` backwards. Safe to call from any thread."""
        rows, size = [], 0
        query = "SELECT number, record FROM rounds WHERE number <= ? ORDER BY number DESC LIMIT ?"
        with self._readers, self._lock, suppress(sqlite3.Error):
            for row in self._database.execute(query, (newest, limit)) if self._database else ():
                rows.append(row)
                if (size := size + len(row[1])) > _MAX_PAGE_BYTES:
                    break
        return rows

    def move_aside(self, cause: object, keep: Sequence[str] | None = None) -> None:
        """Start a new file, with the state that `keep` names or else all that is in memory."""
        self._close()
        self._state = {key: value for key, value in self._state.items() if keep is None or key in keep}
        self._unsaved = set(self._state)
        if self._path:
            move_aside(self._path, cause)

    def close(self) -> None:
        with self._lock:
            self._close()

    def _close(self) -> None:
        if self._database:
            with suppress(sqlite3.Error):
                self._database.close()
        self._database = None

    def _open(self) -> dict[str, bytes]:
        try:
            return self._connect(exclusive=False)
        except sqlite3.OperationalError:
            self._close()
            return self._connect(exclusive=True)  # needs no shared-memory file, and so no free space

    def _connect(self, *, exclusive: bool) -> dict[str, bytes]:
        if self._path:
            with suppress(OSError):
                self._path.touch(0o600)  # a registered application's URL may hold a password
        self._database = database = sqlite3.connect(
            self._path or ":memory:", timeout=0, check_same_thread=False
        )
        if exclusive:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            self._close()
            raise BoostdError(
                f"{self._path} has format {version}, from a newer boostd; this one reads {FORMAT_VERSION}. "
                "Run the newer version, or move the file away to start afresh."
            )
        # A power cut may lose the last rounds, but not the file, and no round waits for the disk.
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        if version == 0:
            database.executescript(_SCHEMA)
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        return dict(database.execute("SELECT key, CAST(value AS BLOB) FROM state"))

    def _transact(self, state: Mapping[str, bytes], more: Callable[[sqlite3.Connection], None]) -> bool:
        rows = {**{key: self._state[key] for key in self._unsaved}, **state}
        with self._lock:
            try:
                if self._database is None:
                    self._open()
                assert self._database is not None
                with self._database:
                    self._database.executemany("REPLACE INTO state VALUES (?, ?)", rows.items())
                    more(self._database)
            except sqlite3.Error as error:
                self._failed(error)
                return False
        self.fault, self._unsaved = None, set()
        return True

    def _failed(self, error: sqlite3.Error) -> None:
        self.errors += 1
        if is_damage(error):
            with suppress(OSError):
                self.move_aside(error)
                return
        if self._database and not self._has_schema():
            self._close()
        message = (
            f"cannot be written ({error}). Rounds go on, but a restart would lose them. Free some space."
        )
        self.fault = Fault("store", str(self._path), message)

    def _has_schema(self) -> bool:
        with suppress(sqlite3.Error):
            return bool(self._database and self._database.execute("PRAGMA user_version").fetchone()[0])
        return False

"""The usage records in SQLite, in a file of their own.

What a record used is kept by day. Triggers keep each day's totals by user, so that totals never go through
the records.
"""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path

from boostd.daemon.usage.records import SECONDS_PER_DAY, Changes, MeterReadings, UsageRecord
from boostd.errors import NewerStateError

FORMAT_VERSION = 1
FILE_NAME = "usage.db"
_MOST_DELETED_AT_ONCE = 5000


def _add_to_totals(rows: str) -> str:
    return f"""
    INSERT INTO totals {rows} ON CONFLICT (day, user, is_job) DO UPDATE SET joules = joules + excluded.joules,
        held_seconds = held_seconds + excluded.held_seconds, cpu_seconds = cpu_seconds + excluded.cpu_seconds;
    """


_SCHEMA = f"""
BEGIN;
CREATE TABLE records (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, name TEXT NOT NULL, user TEXT, is_job INTEGER NOT NULL,
    last_seen REAL NOT NULL, is_open INTEGER NOT NULL, is_running INTEGER NOT NULL, work_ratio REAL,
    cpu_reading REAL
);
CREATE INDEX open_records ON records (id) WHERE is_open;
CREATE TABLE days (
    record INTEGER, day INTEGER, joules REAL, held_seconds REAL, cpu_seconds REAL, PRIMARY KEY (record, day)
) WITHOUT ROWID;
CREATE TABLE totals (
    day INTEGER, user TEXT, is_job INTEGER, joules REAL, held_seconds REAL, cpu_seconds REAL,
    PRIMARY KEY (day, user, is_job)
) WITHOUT ROWID;
CREATE TABLE meters (id INTEGER PRIMARY KEY, readings TEXT NOT NULL);
CREATE TRIGGER day_begins AFTER INSERT ON days BEGIN {
    _add_to_totals('''
        SELECT new.day, ifnull(user, ''), is_job, new.joules, new.held_seconds, new.cpu_seconds
        FROM records WHERE id = new.record''')
} END;
CREATE TRIGGER day_grows AFTER UPDATE ON days BEGIN {
    _add_to_totals('''
        SELECT new.day, ifnull(user, ''), is_job, new.joules - old.joules,
            new.held_seconds - old.held_seconds, new.cpu_seconds - old.cpu_seconds
        FROM records WHERE id = new.record''')
} END;
CREATE TRIGGER user_changes AFTER UPDATE OF user ON records WHEN old.user IS NOT new.user BEGIN {
    _add_to_totals('''
        SELECT day, ifnull(old.user, ''), old.is_job, -joules, -held_seconds, -cpu_seconds
        FROM days WHERE record = old.id''')
} {
    _add_to_totals('''
        SELECT day, ifnull(new.user, ''), new.is_job, joules, held_seconds, cpu_seconds
        FROM days WHERE record = new.id''')
} END;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_PUT_RECORD = """
INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET user = excluded.user,
    last_seen = excluded.last_seen, is_open = excluded.is_open, is_running = excluded.is_running,
    work_ratio = excluded.work_ratio, cpu_reading = excluded.cpu_reading
"""
_ADD_AMOUNTS = """
INSERT INTO days VALUES (?, ?, ?, ?, ?) ON CONFLICT (record, day) DO UPDATE SET
    joules = joules + excluded.joules,
    held_seconds = held_seconds + excluded.held_seconds, cpu_seconds = cpu_seconds + excluded.cpu_seconds
"""


class Ledger:
    """For one thread at a time. Any method may raise sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        with suppress(OSError):
            path.touch(0o600)
        self._database = database = sqlite3.connect(path, timeout=1, check_same_thread=False)
        try:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise NewerStateError(
                    f"it has format {version}, from a newer boostd, so no usage is recorded. "
                    "Run the newer version, or move the file away."
                )
            # A power cut may lose the last minutes, but not the file.
            database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            if version == 0:
                database.executescript(_SCHEMA)
        except (sqlite3.Error, NewerStateError):
            database.close()
            raise

    def open_records(self) -> list[tuple[UsageRecord, float]]:
        """Each with its joules so far."""
        query = "SELECT *, (SELECT total(joules) FROM days WHERE record = id) FROM records WHERE is_open"
        return [(UsageRecord(*row[:-1]), row[-1]) for row in self._database.execute(query)]

    def end_all_records(self) -> None:
        """The next write opens again those that go on."""
        with self._database as database:
            database.execute("UPDATE records SET is_open = 0, is_running = 0 WHERE is_open")

    def meters(self) -> MeterReadings:
        row = self._database.execute("SELECT readings FROM meters").fetchone()
        with suppress(ValueError, TypeError):
            return MeterReadings(**json.loads(row[0]))
        return MeterReadings()

    def write(self, changes: Changes) -> None:
        with self._database as database:
            database.executemany(_PUT_RECORD, changes.records.values())
            database.executemany(_ADD_AMOUNTS, ((*key, *amounts) for key, amounts in changes.amounts.items()))
            database.execute("REPLACE INTO meters VALUES (1, ?)", [json.dumps(changes.meters._asdict())])

    def forget_before(self, day: int) -> bool:
        """Whether all of it is gone. It goes a piece at a time, so that new changes need not wait."""
        values = {"day": day, "time": day * SECONDS_PER_DAY, "id": day * SECONDS_PER_DAY * 10**6}
        with self._database as database:
            query = "SELECT id FROM records WHERE id < :id AND last_seen < :time AND NOT is_open"
            ended = database.execute(f"{query} LIMIT {_MOST_DELETED_AT_ONCE}", values).fetchall()
            database.executemany("DELETE FROM days WHERE record = ?", ended)
            database.executemany("DELETE FROM records WHERE id = ?", ended)
            if len(ended) == _MOST_DELETED_AT_ONCE:
                return False
            database.execute("DELETE FROM days WHERE record < :id AND day < :day", values)
            database.execute("DELETE FROM totals WHERE day < :day", values)
        return True

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._database.close()

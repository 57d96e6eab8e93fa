"""Keeps the accounts each round, and stores them from a thread of its own, so that no round waits."""

import sqlite3
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from boostd.daemon.state.damage import is_damage, move_aside
from boostd.daemon.usage.accounts import Accounts, Counters, UsageFacts
from boostd.daemon.usage.ledger import FILE_NAME, Ledger
from boostd.daemon.usage.records import SECONDS_PER_DAY, Changes, MeterReadings, UsageRecord, day_of
from boostd.errors import Fault, NewerStateError
from boostd.jobs.identity import boot_id
from boostd.jobs.job import Job
from boostd.planning.reports import HostReport
from boostd.planning.statuses import RoundRecord

_SECONDS_BETWEEN_WRITES = 0.5
_CLOSING_SECONDS = 5


class UsageRecorder:
    """`directory` None stores nothing, for a dry run."""

    def __init__(self, directory: Path | None) -> None:
        self.path = directory / FILE_NAME if directory else None
        self.fault: Fault | None = None
        self.app_joules: Mapping[str, float] = {}
        """What each running application has used on this host. Replaced whole."""
        self._ledger: Ledger | None = None
        self._accounts = Accounts(*self._load(), boot_id())
        self._unsaved: Changes | None = None
        self._first_day = self._forgotten_before = 0
        self._lock = threading.Lock()
        self._has_news, self._is_closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="usage", daemon=True)

    def note(
        self,
        report: HostReport,
        record: RoundRecord | None,
        jobs: Sequence[Job],
        counters: Counters,
        keep_days: float,
    ) -> None:
        now = time.time()
        statuses = record.apps if record else ()
        ratios = {app.name: app.standing for app in statuses if app.known and app.standing is not None}
        changes = self._accounts.note(UsageFacts(now, report, jobs, ratios, counters))
        self.app_joules = {
            app.name: self._accounts.joules_of(app) for app in report.apps if app.origin != "package"
        }
        if self.path:
            self._first_day = day_of(now - keep_days * SECONDS_PER_DAY)
            with self._lock:
                self._unsaved = _joined(self._unsaved, changes)
            self._has_news.set()
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        self._is_closing.set()
        self._has_news.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSING_SECONDS)

    def _load(self) -> tuple[list[tuple[UsageRecord, float]], MeterReadings]:
        try:
            if self.path:
                self._ledger = Ledger(self.path)
                return self._ledger.open_records(), self._ledger.meters()
        except (sqlite3.Error, NewerStateError) as error:
            self._failed(error)
        return [], MeterReadings()

    def _keep_writing(self) -> None:
        while not self._is_closing.is_set():
            self._has_news.wait()
            self._has_news.clear()
            self._write()
            self._is_closing.wait(_SECONDS_BETWEEN_WRITES)
        self._write()
        if self._ledger:
            self._ledger.close()

    def _write(self) -> None:
        with self._lock:
            changes, self._unsaved = self._unsaved, None
        if changes is None or self.path is None:
            return
        try:
            if self._ledger is None:
                self._ledger = Ledger(self.path)
                self._ledger.end_all_records()  # the accounts may have begun without them
            self._ledger.write(changes)
            changes, self.fault = None, None
            if (day := self._first_day) != self._forgotten_before and self._ledger.forget_before(day):
                self._forgotten_before = day
        except (sqlite3.Error, NewerStateError) as error:
            self._failed(error)
            if changes and isinstance(error, sqlite3.Error):
                with self._lock:
                    self._unsaved = _joined(changes, self._unsaved) if self._unsaved else changes

    def _failed(self, error: sqlite3.Error | NewerStateError) -> None:
        assert self.path is not None
        if self._ledger:
            self._ledger.close()
        self._ledger, message = None, str(error)
        if isinstance(error, sqlite3.Error):
            if is_damage(error):
                with suppress(OSError):
                    return move_aside(self.path, error)
            message = f"cannot be written ({error}). Usage is kept in memory until it can. Free some space."
        self.fault = Fault("store", str(self.path), message, "warning")
        return None


def _joined(earlier: Changes | None, later: Changes) -> Changes:
    if earlier is None:
        return later
    earlier.absorb(later)
    return earlier

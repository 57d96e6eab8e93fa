"""A Spark driver's REST API.

/allexecutors is the one count that follows single tasks and keeps those of lost executors. The counts
under /jobs and /stages fall as old jobs are evicted, and /executors forgets the dead.
"""

import json
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from boostd.progress.fetch import Answer, Fetcher
from boostd.progress.source import MAX_PARTS, Count, SourceError, checked_count

_API = "/api/v1/applications"
_MAX_ID_CHARACTERS = 200


@dataclass(frozen=True)
class _Run:
    path: str
    """The application's id and, on YARN, its attempt."""
    completed: bool
    executors_path: str


class SparkSource:
    def __init__(self, url: str, app_id: str | None = None) -> None:
        self._fetcher = Fetcher(url, accept="application/json")
        self._app_id = app_id
        prefix = self._fetcher.path.rstrip("/")
        for page in (_API, "/api/v1", "/jobs"):  # as people copy them from a browser
            prefix = prefix.removesuffix(page)
        self._prefix = prefix + _API
        self._progressing: _Run | None = None
        self._last: Count | None = None

    def read(self) -> Count:
        # While tasks finish the run is known, which saves a request. A new one on this port answers 404.
        run, self._progressing = self._progressing, None
        try:
            answer = self._fetcher.get(run.executors_path) if run else None
            if run is None or answer is None or answer.status != 200:
                run = self._find_run()
                answer = self._fetcher.get(run.executors_path)
            count = self._count(run, self._json_list(answer))
        except (KeyError, TypeError, AttributeError, UnicodeError) as error:
            raise self._not_spark() from error
        if self._last is None or count.parts != self._last.parts:
            self._progressing = run
        self._last = count
        return count

    def close(self) -> None:
        self._fetcher.close()

    def _find_run(self) -> _Run:
        listed = self._json_list(self._fetcher.get(self._prefix))
        attempts = [
            (app["id"], attempt)
            for app in listed
            if self._app_id in (None, app["id"])
            for attempt in app.get("attempts") or [{}]
        ]
        running = [(app_id, attempt) for app_id, attempt in attempts if not attempt.get("completed")]
        if not attempts:
            raise SourceError(f"{self._fetcher.server} lists no such application yet. Wait, or check app_id.")
        if len({app_id for app_id, _ in running}) > 1:
            raise SourceError(f"{self._fetcher.server} lists several applications. Choose one with app_id.")
        app_id, attempt = max(running or attempts, key=lambda pair: pair[1].get("startTimeEpoch", 0))
        steps = [app_id, attempt["attemptId"]] if attempt.get("attemptId") else [app_id]
        path = "/".join(quote(_short(step), safe="") for step in steps)
        return _Run(path, not running, f"{self._prefix}/{path}/allexecutors")

    def _count(self, run: _Run, executors: list[Any]) -> Count:
        if len(executors) > MAX_PARTS:
            raise SourceError(f"{self._fetcher.server} lists more than the limit of {MAX_PARTS} executors.")
        where = f"completedTasks at {self._fetcher.server}"
        parts = {_short(row["id"]): checked_count(row["completedTasks"], where) for row in executors}
        active = [
            row["activeTasks"] > 0 for row in executors if "activeTasks" in row and row.get("isActive", True)
        ]
        return Count(parts, run.path, any(active) if active else None, run.completed)

    def _json_list(self, answer: Answer) -> list[Any]:
        server = self._fetcher.server
        if "/proxy/" in answer.location:
            raise SourceError(f"{server} redirects to YARN's proxy. Give the proxy's address for this app.")
        if answer.status == 404 or "/jobs" in answer.location or b"starting up" in answer.body[:200]:
            raise SourceError(f"{server} has no Spark API yet. Wait if it is starting, or check the address.")
        if answer.status != 200:
            raise self._fetcher.refusal(answer)
        try:
            rows = json.loads(answer.body)
        except (ValueError, RecursionError) as error:
            raise self._not_spark() from error
        if not isinstance(rows, list):
            raise self._not_spark()
        return rows

    def _not_spark(self) -> SourceError:
        return SourceError(
            f"{self._fetcher.server} did not answer with Spark's JSON. "
            "Give the driver's UI address (port 4040), not the master's."
        )


def _short(identifier: object) -> str:
    return str(identifier)[:_MAX_ID_CHARACTERS]

"""A Spark driver's REST API.

/allexecutors is the one count that follows single tasks and keeps those of lost executors. The counts
under /jobs and /stages fall as old jobs are evicted, and /executors forgets the dead.
"""

import json
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from boostd.progress.fetch import Fetcher, HttpAnswer
from boostd.progress.source import MAX_PARTS, Count, SourceError, checked_count

_API = "/api/v1/applications"
_MAX_ID_CHARACTERS = 200
_MAX_JSON_BYTES = 32 * 2**20  # parsed JSON takes several times its size

# What an address copied from a browser has after the UI's root.
_API_PAGE = re.compile(r"/api/v1(/applications(/(?P<app_id>[^/]+)(/.*)?)?|/version)?$")
_UI_PAGE = re.compile(
    r"/(jobs|stages|storage|environment|executors|SQL|streaming|StreamingQuery|sqlserver|connect|logs)"
    r"(/(job|stage|pool|rdd|threadDump|heapHistogram|execution|batch|statistics|session))?$"
)
_HISTORY_PAGE = re.compile(r"/history/(?P<app_id>(app|application|local|spark)[-_][^/]+)(/[0-9]+)?$")
_PAGE_PARAMETER = re.compile(r"(id|attempt|executorId|poolname|page|showIncomplete|status|limit|\w+\.\w+)=")


@dataclass(frozen=True)
class _Run:
    path: str
    """The application's id and, on YARN, its attempt."""
    completed: bool


class SparkSource:
    def __init__(self, url: str, app_id: str | None = None) -> None:
        root, app_id_in_url = _ui_root(url)
        self._fetcher = Fetcher(root, accept="application/json", max_bytes=_MAX_JSON_BYTES)
        self._app_id = app_id or app_id_in_url
        self._prefix = self._fetcher.path.rstrip("/") + _API
        self._progressing: _Run | None = None
        self._last: Count | None = None

    def read(self) -> Count:
        # While tasks finish the run is known, which saves a request. A new one on this port answers 404.
        run, self._progressing = self._progressing, None
        try:
            answer = self._get(f"/{run.path}/allexecutors") if run else None
            if run is None or answer is None or answer.status != 200:
                run = self._find_run()
                answer = self._get(f"/{run.path}/allexecutors")
            count = self._count(run, self._json_list(answer))
        except (KeyError, TypeError, AttributeError, UnicodeError) as error:
            raise self._not_spark() from error
        if self._last is None or count.parts != self._last.parts:
            self._progressing = run
        self._last = count
        return count

    def close(self) -> None:
        self._fetcher.close()

    def _get(self, path: str, query: str = "") -> HttpAnswer:
        # A starting driver redirects everything to its HTML front page, which is of no use.
        return self._fetcher.get(self._prefix + path, query, follows=lambda target: "/api/v1/" in target)

    def _find_run(self) -> _Run:
        # An attempt that died never says that it completed, so only each application's newest one counts.
        newest = {
            app["id"]: max(app.get("attempts") or [{}], key=_attempt_order)
            for app in self._json_list(self._get(""))
            if self._app_id in (None, app["id"])
        }
        running = [app_id for app_id, attempt in newest.items() if not attempt.get("completed")]
        if not newest:
            raise SourceError(f"{self._fetcher.server} lists no such application yet. Wait, or check app_id.")
        if len(running) > 1:
            raise SourceError(f"{self._fetcher.server} lists several applications. Choose one with app_id.")
        app_id = max(running or newest, key=lambda name: newest[name].get("startTimeEpoch", 0))
        steps = filter(None, (app_id, newest[app_id].get("attemptId")))
        return _Run("/".join(quote(_short(step), safe="") for step in steps), not running)

    def _count(self, run: _Run, executors: list[Any]) -> Count:
        if len(executors) > MAX_PARTS:
            raise SourceError(f"{self._fetcher.server} lists more than the limit of {MAX_PARTS:,} executors.")
        where = f"completedTasks at {self._fetcher.server}"
        parts = {_short(row["id"]): checked_count(row["completedTasks"], where) for row in executors}
        active = [
            row["activeTasks"] > 0 for row in executors if "activeTasks" in row and row.get("isActive", True)
        ]
        busy = any(active) if active else None
        if busy is False and not run.completed:
            busy = self._has_running_job(run)
        return Count(parts, run.path, busy, run.completed)

    def _has_running_job(self, run: _Run) -> bool | None:
        """A task that starts within 100 ms of another's end is not in activeTasks until a heartbeat."""
        try:
            answer = self._get(f"/{run.path}/jobs", "status=running")
            return answer.status != 404 and bool(self._json_list(answer))
        except SourceError:
            return None  # the count is still good

    def _json_list(self, answer: HttpAnswer) -> list[Any]:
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


def _ui_root(url: str) -> tuple[str, str | None]:
    """The address with no page of the UI or the API, and the application that the page was about."""
    parts = urlsplit(url)
    path, app_id = parts.path.rstrip("/"), None
    for page in (_API_PAGE, _UI_PAGE, _HISTORY_PAGE):
        if found := page.search(path):
            path, app_id = path[: found.start()], found.groupdict().get("app_id") or app_id
            if page is _API_PAGE:
                break
    query = "&".join(pair for pair in parts.query.split("&") if not _PAGE_PARAMETER.match(pair))
    return parts._replace(path=path, query=query).geturl(), app_id and unquote(app_id)


def _attempt_order(attempt: dict[str, Any]) -> tuple[float, float]:
    """The number comes first, since attempts start on different hosts, whose clocks may differ."""
    number = _short(attempt.get("attemptId"))
    return float(number) if number.isdecimal() else 0, attempt.get("startTimeEpoch", 0)


def _short(identifier: object) -> str:
    return str(identifier)[:_MAX_ID_CHARACTERS]

"""Answers a question from the ledger's file. It has a connection of its own, so no write waits for it."""

import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

from boostd.daemon.usage.answers import JobUsage, UsagePage, UsageQuery, UsageTotal, Used, added_up
from boostd.daemon.usage.records import SECONDS_PER_DAY

_FIRST_DAY = date(1970, 1, 1)
_SUMS = "total(joules) AS joules, total(held_seconds) AS held_seconds, total(cpu_seconds) AS cpu_seconds"
_JOBS = f"""
SELECT page.*, {_SUMS} FROM (
    SELECT * FROM records
    WHERE id < :before AND last_seen >= :start
        AND (:user IS NULL OR user = :user) AND (:name IS NULL OR name = :name)
    ORDER BY id DESC LIMIT :limit + 1
) AS page LEFT JOIN days ON record = id AND day BETWEEN :first_day AND :last_day
GROUP BY id ORDER BY id DESC
"""
_DAYS_OF_ONE_NAME = """(
    SELECT days.*, ifnull(user, '') AS user, is_job
    FROM records CROSS JOIN days ON record = id WHERE name = :name
)"""
_GROUPS = {"job": "day", "day": "day", "user": "user, is_job"}
# What is left of a user's total once a job has passed to another user.
_ROUNDING_JOULES = 1e-6


def read_usage(path: Path | None, host: str, query: UsageQuery) -> UsagePage:
    """May raise sqlite3.Error."""
    if path is None:
        return UsagePage(jobs=[], totals=[], total=Used(), next_before=None)
    first_day, last_day = (
        (day - _FIRST_DAY).days for day in (query.since or date.min, query.until or date.max)
    )
    after_last_id = (last_day + 1) * SECONDS_PER_DAY * 10**6
    values = {
        **query.model_dump(include={"user", "name", "limit"}),
        "first_day": first_day,
        "last_day": last_day,
        "start": first_day * SECONDS_PER_DAY,
        "before": after_last_id if query.before is None else min(query.before, after_last_id),
    }
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.row_factory = sqlite3.Row
        database.execute("BEGIN")  # so that the rows and their total are of one moment
        totals = _totals(database, query, values)
        rows = database.execute(_JOBS, values).fetchall() if query.by == "job" else []
    return UsagePage(
        jobs=[_job(row, host) for row in rows[: query.limit]],
        totals=[] if query.by == "job" else totals,
        total=added_up(totals),
        next_before=rows[query.limit - 1]["id"] if len(rows) > query.limit else None,
    )


def _totals(database: sqlite3.Connection, query: UsageQuery, values: dict[str, Any]) -> list[UsageTotal]:
    source, groups = "totals" if query.name is None else _DAYS_OF_ONE_NAME, _GROUPS[query.by]
    rows = database.execute(
        f"SELECT {groups}, {_SUMS} FROM {source} WHERE day BETWEEN :first_day AND :last_day "
        f"AND (:user IS NULL OR user = :user) GROUP BY {groups} ORDER BY {groups}",
        values,
    )
    totals = []
    for row in map(dict, rows):
        if "day" in row:
            row["day"] = _FIRST_DAY + timedelta(days=row["day"])
        if max(row["joules"], row["cpu_seconds"]) > _ROUNDING_JOULES:
            totals.append(UsageTotal(**{**row, "user": row.get("user") or None}))
    return totals


def _job(row: sqlite3.Row, host: str) -> JobUsage:
    start = datetime.fromtimestamp(row["id"] / 1e6, UTC)
    return JobUsage(
        **{name: row[name] for name in ("name", "user", "is_job", "work_ratio", *Used.model_fields)},
        start=start,
        end=None if row["is_running"] else max(start, datetime.fromtimestamp(row["last_seen"], UTC)),
        hosts=(host,),
    )

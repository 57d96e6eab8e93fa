"""`boostd usage`."""

import sys
from collections.abc import Sequence
from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from boostd.cli.common.client import CaOption, ask_for, server_of
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag, console, table
from boostd.daemon.usage.answers import MAX_PAGE_ROWS, JobUsage, UsagePage, UsageTotal, Used, merged
from boostd.errors import InputError
from boostd.formats.writer import write_csv

_MOST_TABLE_ROWS = 500
_ANSWER_SECONDS = 60
_JOULES_PER_KILOWATT_HOUR = 3.6e6
_AMOUNT_HEADERS = (">Energy, kWh", ">Held back", ">CPU time")
_AMOUNT_COLUMNS = ("joules", "held_seconds", "cpu_seconds")


class By(StrEnum):
    job = "job"
    user = "user"
    day = "day"


_CSV_COLUMNS = {
    By.job: ("name", "user", "start", "end", *_AMOUNT_COLUMNS, "work_ratio", "is_job", "hosts"),
    By.user: ("user", *_AMOUNT_COLUMNS, "is_job"),
    By.day: ("day", *_AMOUNT_COLUMNS),
}


def command(
    by: Annotated[By, typer.Option(help="A row for each job, each user or each day.")] = By.job,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="The first day, in UTC.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last day, in UTC.")] = None,
    user: Annotated[str | None, typer.Option(help="Only this user's jobs.")] = None,
    name: Annotated[str | None, typer.Option(help="Only jobs of this name.")] = None,
    url: Annotated[
        list[str] | None,
        typer.Option(help="A daemon's address. Give it for each host.", show_default="the config's"),
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    ca_file: CaOption = None,
    json: JsonFlag = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
) -> None:
    """Show the energy that each job used, and for how long a cap held it back."""
    if json and csv:
        raise InputError("--json and --csv are two formats. Give one.")
    first_day, last_day = _day("--since", since), _day("--until", until)
    if first_day and last_day and first_day > last_day:
        raise InputError("--since is after --until. Swap them.")
    query = {"by": by.value, "since": first_day, "until": last_day, "user": user, "name": name}
    urls = list(dict.fromkeys(url or [server_of(config_path, is_needed=True).url]))
    # To join a job's hosts takes all their records.
    is_whole = json or csv or len(urls) > 1
    given = {key: str(value) for key, value in query.items() if value is not None}
    page = merged([_fetch(one, ca_file, given, is_whole) for one in urls])
    if json:
        print(page.model_dump_json(exclude={"next_before"}))
    elif csv:
        rows: Sequence[Used] = page.jobs or page.totals
        write_csv(sys.stdout, _CSV_COLUMNS[by], (_csv_row(row, _CSV_COLUMNS[by]) for row in rows))
    else:
        _show(page, by, has_hosts=len(urls) > 1)


def _day(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag}: give a date as year, month and day, such as 2026-03-31.") from None


def _fetch(url: str, ca_file: Path | None, query: dict[str, str], is_whole: bool) -> UsagePage:
    def ask(**more: int) -> UsagePage:
        params = {**query, "limit": MAX_PAGE_ROWS if is_whole else _MOST_TABLE_ROWS, **more}
        return ask_for(UsagePage, "GET", url, "/v1/usage", ca_file, params=params, timeout=_ANSWER_SECONDS)[0]

    first = page = ask()
    while is_whole and page.next_before is not None:
        page = ask(before=page.next_before)
        first.jobs.extend(page.jobs)
    return first.model_copy(update={"next_before": page.next_before})


def _csv_row(row: Used, columns: Sequence[str]) -> list[object]:
    values = row.model_dump(mode="json")
    return [" ".join(values[column]) if column == "hosts" else values[column] for column in columns]


def _show(page: UsagePage, by: By, has_hosts: bool) -> None:
    if not (page.jobs or page.totals):
        console().print("No usage is recorded that matches.")
        return
    console().print(_jobs_table(page, has_hosts) if by is By.job else _totals_table(page, by))
    if page.next_before is not None or len(page.jobs) > _MOST_TABLE_ROWS:
        console().print(
            f"These are the newest {_MOST_TABLE_ROWS} rows, and the total is of all. --csv lists all."
        )
    console().print("This is the energy of the capped devices, not that at the wall. Times are in UTC.")


def _jobs_table(page: UsagePage, has_hosts: bool) -> Table:
    def cells(job: JobUsage) -> list[str]:
        ratio = "" if job.work_ratio is None else f"{job.work_ratio:.0%}"
        times = [_time(job.start), _time(job.end) if job.end else "running"] if job.is_job else ["", ""]
        hosts = [" ".join(job.hosts)] if has_hosts else []
        return [job.name, job.user or "", *times, *_amounts(job), ratio, *hosts]

    headers = ["Job", "User", "Start", "End", *_AMOUNT_HEADERS, ">Of fair share"]
    result = table(*headers, *(["Hosts"] if has_hosts else []))
    for job in page.jobs[:_MOST_TABLE_ROWS]:
        result.add_row(*cells(job))
    result.add_row("Total", "", "", "", *_amounts(page.total), style="bold")
    return result


def _totals_table(page: UsagePage, by: By) -> Table:
    def label(row: UsageTotal) -> str:
        return str(row.day or row.user or ("(user not known)" if row.is_job else "(no job)"))

    result = table(by.value.capitalize(), *_AMOUNT_HEADERS)
    for row in page.totals if by is By.day else sorted(page.totals, key=lambda row: -row.joules):
        result.add_row(label(row), *_amounts(row))
    result.add_row("Total", *_amounts(page.total), style="bold")
    return result


def _amounts(row: Used) -> list[str]:
    return [
        f"{row.joules / _JOULES_PER_KILOWATT_HOUR:,.4f}",
        _duration(row.held_seconds),
        _duration(row.cpu_seconds),
    ]


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:,}:{minutes % 60:02}:{rest:02}"


def _time(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"

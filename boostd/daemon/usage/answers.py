"""A question about usage and its answer, and how the answers of several hosts become one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, Field

from boostd.planning.reports import FrozenModel

MAX_PAGE_ROWS = 5000
Grouping = Literal["job", "user", "day"]
# Hosts notice a job at their own rounds, and their clocks differ a little.
_SAME_JOB_SECONDS = 30


class UsageQuery(BaseModel):
    by: Grouping = Field(
        default="job", description="With user or day, the answer has totals in place of jobs."
    )
    since: date | None = Field(default=None, description="The first day, in UTC.")
    until: date | None = Field(default=None, description="The last day, in UTC.")
    user: str | None = Field(default=None, max_length=256, description="Only this user's jobs.")
    name: str | None = Field(default=None, max_length=256, description="Only jobs of this name.")
    limit: int = Field(default=1000, ge=1, le=MAX_PAGE_ROWS, description="The most jobs on a page.")
    before: int | None = Field(default=None, ge=0, le=2**62)


class Used(FrozenModel):
    """Within the days that were asked for."""

    joules: float = Field(default=0, description="The devices' energy, not the wall's.")
    held_seconds: float = Field(default=0, description="The time for which a cap held it back.")
    cpu_seconds: float = 0


class JobUsage(Used):
    name: str
    user: str | None = Field(description="None where it is not known, as for a named application.")
    is_job: bool = Field(description="False for what a device drew with no job on it.")
    start: datetime = Field(description="When it first took part.")
    end: datetime | None = Field(description="None while it runs.")
    work_ratio: float | None = Field(
        description="Its estimated work over that at its fair share, where known."
    )
    hosts: tuple[str, ...]


class UsageTotal(Used):
    user: str | None = None
    is_job: bool | None = Field(default=None, description="By user: false for what no job used.")
    day: date | None = None


class UsagePage(FrozenModel):
    jobs: list[JobUsage] = Field(description="Newest first.")
    totals: list[UsageTotal]
    total: Used = Field(description="Of all the pages.")
    next_before: int | None = Field(description="Give this as `before` for the next page. None at the end.")


def added_up(rows: Iterable[Used]) -> Used:
    rows = list(rows)
    return Used(**{name: sum(getattr(row, name) for row in rows) for name in Used.model_fields})


def merged(hosts: Sequence[UsagePage]) -> UsagePage:
    """Each page holds all of one host's answer."""
    if len(hosts) == 1:
        return hosts[0]
    totals: defaultdict[tuple[date | None, str, bool | None], list[UsageTotal]] = defaultdict(list)
    for row in (row for host in hosts for row in host.totals):
        totals[row.day, row.user or "", row.is_job].append(row)
    return UsagePage(
        jobs=sorted(map(_as_one, _across_hosts(hosts)), key=lambda job: job.start, reverse=True),
        totals=[rows[0].model_copy(update=dict(added_up(rows))) for _, rows in sorted(totals.items())],
        total=added_up(host.total for host in hosts),
        next_before=None,
    )


def _across_hosts(hosts: Sequence[UsagePage]) -> Iterator[list[JobUsage]]:
    """Records are one job's if they have one name and user, and were on different hosts at the same time."""
    namesakes: defaultdict[tuple[str, str | None], list[tuple[int, JobUsage]]] = defaultdict(list)
    for number, host in enumerate(hosts):
        for job in host.jobs:
            if job.is_job:
                namesakes[job.name, job.user].append((number, job))
            else:
                yield [job]
    for records in namesakes.values():
        group: dict[int, JobUsage] = {}
        for number, job in sorted(records, key=lambda record: record[1].start):
            if group and (number in group or not any(_lasts_until(one, job.start) for one in group.values())):
                yield list(group.values())
                group = {}
            group[number] = job
        yield list(group.values())


def _lasts_until(job: JobUsage, time: datetime) -> bool:
    return job.end is None or (time - job.end).total_seconds() <= _SAME_JOB_SECONDS


def _as_one(records: Sequence[JobUsage]) -> JobUsage:
    if len(records) == 1:
        return records[0]
    ends = [record.end for record in records if record.end]
    ratios = [record.work_ratio for record in records if record.work_ratio is not None]
    return records[0].model_copy(
        update={
            **dict(added_up(records)),
            "held_seconds": max(record.held_seconds for record in records),  # its hosts ran side by side
            "end": max(ends) if len(ends) == len(records) else None,
            "work_ratio": min(ratios, default=None),
            "hosts": tuple(sorted(host for record in records for host in record.hosts)),
        }
    )

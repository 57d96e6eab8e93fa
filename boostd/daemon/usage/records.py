"""What the accounts hand to the ledger."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

SECONDS_PER_DAY = 86_400


class Amounts(NamedTuple):
    joules: float = 0
    held_seconds: float = 0
    cpu_seconds: float = 0

    def plus(self, other: "Amounts", times: float = 1) -> "Amounts":
        joules, held_seconds, cpu_seconds = self
        return Amounts(
            joules + times * other.joules,
            held_seconds + times * other.held_seconds,
            cpu_seconds + times * other.cpu_seconds,
        )


class UsageRecord(NamedTuple):
    id: int
    """Its start, in microseconds since 1970. No two have the same."""
    key: str
    """Finds it again after a restart."""
    name: str
    user: str | None
    is_job: bool
    """If not, it holds what one device drew with no job on it."""
    last_seen: float
    is_open: bool = True
    """It may yet go on, as a pod does whose container is restarted."""
    is_running: bool = True
    work_ratio: float | None = None
    cpu_reading: float | None = None
    """The kernel's count of its CPU seconds, when it was last seen."""


class MeterReadings(NamedTuple):
    """Where the devices' own counters stood, so that the next run can count the time in between."""

    boot_id: str = ""
    time: float = 0
    joules: Mapping[str, float] = {}


@dataclass
class Changes:
    """They are stored together or not at all, so a crash counts nothing twice."""

    records: dict[int, UsageRecord] = field(default_factory=dict)
    amounts: dict[tuple[int, int], Amounts] = field(default_factory=dict)
    """To add, by record and by day since 1970, in UTC."""
    meters: MeterReadings = field(default_factory=MeterReadings)

    def charge(self, record_id: int, day: int, amounts: Amounts, times: float = 1) -> None:
        self.amounts[record_id, day] = self.amounts.get((record_id, day), Amounts()).plus(amounts, times)

    def absorb(self, later: "Changes") -> None:
        self.records |= later.records
        self.meters = later.meters
        for (record_id, day), amounts in later.amounts.items():
            self.charge(record_id, day, amounts)


def day_of(time: float) -> int:
    return int(time // SECONDS_PER_DAY)


def parts_by_day(start: float, end: float) -> Iterator[tuple[int, float]]:
    """The part of a span of time that falls on each day."""
    if day_of(start) >= day_of(end):
        yield day_of(end), 1
        return
    for day in range(day_of(start), day_of(end) + 1):
        yield day, (min(end, (day + 1) * SECONDS_PER_DAY) - max(start, day * SECONDS_PER_DAY)) / (end - start)

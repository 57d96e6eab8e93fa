"""Turns hosts' reports into the allocator's observation, and its decision into a record that explains it."""

import math
import statistics
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from pydantic import ValidationError

from boostd.allocation.allocator import Allocator
from boostd.allocation.records import App, Decision, Observation, Settings
from boostd.allocation.reports import AppReport, AppStatus, HostReport, Record, RoundRecord
from boostd.errors import InputError
from boostd.formats.profile import Profile
from boostd.words import counted


class _Memory(Record):
    """Where each clock and counter stood at the last decision."""

    round: int = 0
    clocks: dict[str, tuple[str, float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """By host: its session and its clock."""
    counters: dict[str, tuple[str, float, float, float]] = {}  # noqa: RUF012
    """By application: the reporting host, its count, the offset to that, and its boosted seconds."""


@dataclass(frozen=True)
class _Entrant:
    """One application, however many hosts name it. One host's count stands for all."""

    app: App
    seats: Sequence[tuple[str, AppReport]]
    reporter: str
    report: AppReport
    stale_reason: str | None
    barred: str | None


class Referee:
    def __init__(self, settings: Settings) -> None:
        self._allocator = Allocator(settings)
        self._memory = _Memory()

    @property
    def round(self) -> int:
        return self._memory.round

    def configure(self, settings: Settings, apps: Sequence[App]) -> None:
        """Take new settings and applications, or raise InputError and change nothing."""
        if settings == self._allocator.settings:
            self._allocator.set_apps(apps)
        else:
            allocator = Allocator(settings, apps)
            allocator.load(self._allocator.save())
            self._allocator = allocator

    def decide(
        self,
        reports: Sequence[HostReport],
        profiles: Mapping[str, Profile],
        silent_hosts: Collection[str] = (),
    ) -> RoundRecord:
        """A silent host's report is its last one: it only says which applications live there."""
        seats: dict[str, list[tuple[str, AppReport]]] = {}
        for host in reports:
            for app in host.apps:
                seats.setdefault(app.name, []).append((host.host, app))
        entrants = [self._entrant(name, seats[name], profiles, silent_hosts) for name in seats]
        self._allocator.set_apps([entrant.app for entrant in entrants])
        observation = self._observe(entrants, reports, silent_hosts)
        return self._record(entrants, self._allocator.step(observation))

    def abstain(self) -> RoundRecord:
        """A round in which nobody is boosted and nothing is learnt."""
        self._memory = _Memory(round=self.round + 1, counters=self._memory.counters)
        return self._round_record(())

    def save(self) -> bytes:
        memory = zlib.compress(self._memory.model_dump_json().encode(), 1)
        return len(memory).to_bytes(4) + memory + self._allocator.save()

    def load(self, data: bytes) -> None:
        end = 4 + int.from_bytes(data[:4])
        try:
            memory = _Memory.model_validate_json(zlib.decompress(data[4:end]))
        except (zlib.error, ValidationError) as error:
            raise InputError("the saved state of the rounds is damaged.") from error
        self._allocator.load(data[end:])
        self._memory = memory

    def _entrant(
        self,
        name: str,
        seats: Sequence[tuple[str, AppReport]],
        profiles: Mapping[str, Profile],
        silent_hosts: Collection[str],
    ) -> _Entrant:
        usual = self._memory.counters.get(name, ("",))[0]
        reporter, report = min(
            seats, key=lambda seat: (seat[0] in silent_hosts, bool(seat[1].stale_reason), seat[0] != usual)
        )
        silent = next((f"host {host} is not reporting" for host, _ in seats if host in silent_hosts), None)
        stale_reason = silent if reporter in silent_hosts else report.stale_reason
        size = sum(len(seat.zones) for _, seat in seats)
        profile = next(filter(None, (profiles.get(seat.profile or "") for _, seat in seats)), None)
        boosts = self._allocator.settings.boosts
        bars = (
            (stale_reason, "stale"),
            (silent, silent),
            (report.finished, "finished"),
            (size > boosts, f"it needs {counted(size, 'boost')} and the budget has {boosts}"),
            (not all(seat.can_boost for _, seat in seats), "its caps cannot be moved"),
        )
        barred = next((words for applies, words in bars if applies), None)
        app = App(name, max(seat.weight for _, seat in seats), size, profile)
        return _Entrant(app, seats, reporter, report, stale_reason, barred)

    def _observe(
        self, entrants: Sequence[_Entrant], reports: Sequence[HostReport], silent_hosts: Collection[str]
    ) -> Observation:
        clocks = {host.host: (host.session, host.clock_seconds) for host in reports}
        elapsed = {
            host: now - before[1]
            for host, (session, now) in clocks.items()
            if host not in silent_hosts
            and (before := self._memory.clocks.get(host))
            and before[0] == session
            and now > before[1]
        }
        counters, tasks, shares = {}, [], []
        for entrant in entrants:
            host, report = entrant.reporter, entrant.report
            was = self._memory.counters.get(entrant.app.name, (host, 0.0, 0.0, report.boosted_seconds))
            was_host, was_tasks, offset, was_boosted_seconds = was
            same_host = was_host == host
            if not same_host:  # hosts have seen different resets, so their totals differ
                offset += was_tasks - report.tasks
            counters[entrant.app.name] = (host, report.tasks, offset, report.boosted_seconds)
            tasks.append(report.tasks + offset if same_host and not entrant.stale_reason else math.nan)
            comparable = same_host and host in elapsed
            shares.append((report.boosted_seconds - was_boosted_seconds) / elapsed[host] if comparable else 0)
        self._memory = _Memory(round=self.round + 1, clocks=clocks, counters=counters)
        return Observation(
            seconds=statistics.median_low(elapsed.values()) if elapsed else 0.0,
            tasks=np.array(tasks, dtype=np.float64),
            boosted=np.clip(np.array(shares, dtype=np.float64), 0, 1),
            eligible=np.array([entrant.barred is None for entrant in entrants], dtype=np.bool_),
            busy=np.array([entrant.report.busy for entrant in entrants], dtype=np.float64),
            run_tasks=np.array([entrant.report.run_tasks for entrant in entrants], dtype=np.float64),
        )

    def _record(self, entrants: Sequence[_Entrant], decision: Decision) -> RoundRecord:
        settings = self._allocator.settings
        columns = {name: getattr(decision, name).tolist() for name in _PUBLISHED}
        apps = tuple(
            _status(entrant, {name: column[index] for name, column in columns.items()}, settings.rule)
            for index, entrant in enumerate(entrants)
        )
        return self._round_record(apps)

    def _round_record(self, apps: tuple[AppStatus, ...]) -> RoundRecord:
        settings = self._allocator.settings
        total_weight = sum(app.weight for app in apps) or 1
        all_accrued = all(app.accrued > 0 for app in apps)
        return RoundRecord(
            round=self.round,
            time=datetime.now(UTC).isoformat(timespec="milliseconds"),
            rule=settings.rule,
            boosts=settings.boosts,
            boosted=tuple(app.name for app in apps if app.boosted),
            welfare=math.exp(sum(a.weight * math.log(a.realised_speedup or 1) for a in apps) / total_weight),
            log_nsw=sum(app.weight * math.log(app.accrued) for app in apps) if all_accrued else None,
            apps=apps,
        )


_PUBLISHED = (
    "boosted",
    "idle",
    "accrued",
    "base_value",
    "boost_value",
    "priority",
    "speedup",
    "speedup_low",
    "speedup_high",
    "realised_speedup",
    "boost_share",
)


def undecided_status(host: str, report: AppReport) -> AppStatus:
    """An application that no decision has seen yet."""
    seats = [(host, report)]
    app = App(report.name, report.weight, len(report.zones))
    return _status(_Entrant(app, seats, host, report, report.stale_reason, "waiting for a decision"), {}, "")


def _status(entrant: _Entrant, numbers: Mapping[str, float], rule: str) -> AppStatus:
    report = entrant.report
    pinned = [seat.pinned for _, seat in entrant.seats if seat.pinned is not None]
    return AppStatus.model_validate(
        {
            **{name: value for name, value in numbers.items() if math.isfinite(value)},
            "name": entrant.app.name,
            "chosen": numbers.get("boosted", False),
            "tasks": int(report.tasks) if float(report.tasks).is_integer() else report.tasks,
            "stale": entrant.stale_reason is not None,
            "stale_reason": entrant.stale_reason,
            "finished": report.finished,
            "eligible": entrant.barred is None,
            "reason": entrant.barred or _reason(numbers, rule),
            "weight": entrant.app.weight,
            "size": entrant.app.size,
            "zones": [zone for _, seat in entrant.seats for zone in seat.zones],
            "hosts": [host for host, _ in entrant.seats],
            "pinned": all(pinned) if pinned else None,
        }
    )


def _reason(numbers: Mapping[str, float], rule: str) -> str:
    if numbers["idle"]:
        return "idle, with a boost that nobody else can use" if numbers["boosted"] else "idle"
    if rule == "round-robin":
        return "its turn" if numbers["boosted"] else "not its turn"
    return "a boost is worth most here" if numbers["boosted"] else "a boost is worth more elsewhere"

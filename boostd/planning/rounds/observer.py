"""From the running totals in hosts' reports to what happened in one round."""

import math
import statistics
import zlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from pydantic import ValidationError

from boostd.allocation.records import Observation
from boostd.errors import InputError
from boostd.planning.reports import AppReport, FrozenModel, HostReport
from boostd.planning.rounds.merged_reports import JoinedApp


class _Totals(FrozenModel):
    """Where each clock and counter stood at the last decision."""

    round: int = 0
    clocks: dict[str, tuple[str, float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """By host: its session and its clock."""
    counters: dict[str, tuple[str, float, float, float]] = {}  # noqa: RUF012
    """By application: the reporting host, its count, the offset to that, and its boosted seconds."""


class Observer:
    def __init__(self, saved: bytes | None = None) -> None:
        try:
            self._totals = _Totals() if saved is None else _Totals.model_validate_json(zlib.decompress(saved))
        except (zlib.error, ValidationError) as error:
            raise InputError("the saved state of the rounds is damaged.") from error
        # Not saved: without it, only one round's draw goes unseen.
        self._last_reports: dict[tuple[str, str], AppReport] = {}

    @property
    def round(self) -> int:
        return self._totals.round

    def save(self) -> bytes:
        return zlib.compress(self._totals.model_dump_json().encode(), 1)

    def usual_reporter(self, name: str) -> str:
        return self._totals.counters.get(name, ("",))[0]

    def observe(
        self,
        apps: Sequence[JoinedApp],
        reports: Sequence[HostReport],
        silent_hosts: Collection[str],
        spare_watts: float | None,
    ) -> Observation:
        clocks = {host.host: (host.session, host.clock_seconds) for host in reports}
        elapsed = {
            host: now - before[1]
            for host, (session, now) in clocks.items()
            if host not in silent_hosts
            and (before := self._totals.clocks.get(host))
            and before[0] == session
            and now > before[1]
        }
        counters, tasks, shares = {}, [], []
        for joined in apps:
            host, report = joined.reporter, joined.report
            was = self._totals.counters.get(report.name, (host, 0.0, 0.0, report.boosted_seconds))
            was_host, was_tasks, offset, was_boosted_seconds = was
            same_host = was_host == host
            if not same_host:  # hosts have seen different resets, so their totals differ
                offset += was_tasks - report.tasks
            counters[report.name] = (host, report.tasks, offset, report.boosted_seconds)
            is_fresh = same_host and report.has_counter and not joined.stale_reason
            tasks.append(report.tasks + offset if is_fresh else math.nan)
            comparable = same_host and host in elapsed
            shares.append((report.boosted_seconds - was_boosted_seconds) / elapsed[host] if comparable else 0)
        # Rounded, so that a cap which has not moved comes out as exactly the same number.
        caps, draws = np.round([self._mean_watts(joined, elapsed) for joined in apps], 6).reshape(-1, 2).T
        self._totals = _Totals(round=self.round + 1, clocks=clocks, counters=counters)
        self._last_reports = {(host.host, one.name): one for joined in apps for host, one in joined.parts}
        return Observation(
            seconds=statistics.median_low(elapsed.values()) if elapsed else 0.0,
            tasks=np.array(tasks, dtype=np.float64),
            boosted=np.clip(np.array(shares, dtype=np.float64), 0, 1),
            eligible=np.array([joined.barred is None for joined in apps], dtype=np.bool_),
            busy=np.array([joined.report.busy for joined in apps], dtype=np.float64),
            run_tasks=np.array([joined.report.run_tasks for joined in apps], dtype=np.float64),
            cap_watts=caps,
            drawn_watts=draws,
            spare_watts=spare_watts,
        )

    def _mean_watts(self, joined: JoinedApp, elapsed: Mapping[str, float]) -> tuple[float, float]:
        """The cap and the draw of one of its packages, over the round."""
        cap_watts = drawn_watts = 0.0
        for host, now in joined.parts:
            share = len(now.zones) / joined.app.size
            before, seconds = self._last_reports.get((host.host, now.name)), elapsed.get(host.host)
            # A total that did not rise is from an application that has left and come back.
            if before is None or seconds is None or now.cap_joules <= before.cap_joules:
                cap_watts, drawn_watts = cap_watts + share * (now.cap_watts or joined.lowest_watts), math.nan
                continue
            cap_watts += share * (now.cap_joules - before.cap_joules) / seconds
            if now.drawn_joules is None or before.drawn_joules is None:
                drawn_watts = math.nan
            else:
                drawn_watts += share * max(0, now.drawn_joules - before.drawn_joules) / seconds
        return cap_watts, drawn_watts

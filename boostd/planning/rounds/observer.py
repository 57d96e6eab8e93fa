"""From the running totals in hosts' reports to what happened in one round."""

import math
import statistics
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from boostd.allocation import App, ListedDevice, Observation
from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.planning.facts import Facts
from boostd.planning.reports import AppReport, FrozenModel, ZoneReport
from boostd.planning.rounds.merged_reports import JoinedApp, JoinedDevice, MergedReports
from boostd.planning.rounds.reuse import Reuse


class _LastRound(FrozenModel):
    """Where each clock and counter stood at the last decision."""

    round: int = 0
    clocks: dict[str, tuple[str, float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """By host: its session and its clock."""
    counters: dict[str, tuple[str, float, float, float]] = {}  # noqa: RUF012
    """By application: the reporting host, its count, the offset to that, and its boosted seconds."""
    identities: dict[str, tuple[str | None, list[str | None]]] = {}  # noqa: RUF012
    """By application, if a host gives it one: the identity that it began with, and those that it has."""


class Observed(NamedTuple):
    observation: Observation
    cap_watts: Floats
    drawn_watts: Floats
    """For each application, means over its devices and over the round."""


class Observer:
    def __init__(self, saved: bytes | None = None) -> None:
        try:
            self._totals = (
                _LastRound() if saved is None else _LastRound.model_validate_json(zlib.decompress(saved))
            )
        except (zlib.error, ValidationError) as error:
            raise InputError("the saved state of the rounds is damaged.") from error
        # Not saved: without it, only one round's draw goes unseen.
        self._last_reports: dict[str, AppReport | ZoneReport] = {}
        self.apps, self.devices = Reuse(App), Reuse(ListedDevice)

    @property
    def round(self) -> int:
        return self._totals.round

    def save(self) -> bytes:
        return zlib.compress(self._totals.model_dump_json().encode(), 1)

    def usual_reporter(self, name: str) -> str:
        return self._totals.counters.get(name, ("",))[0]

    def identity(self, name: str, reported: Sequence[str | None]) -> str | None:
        """Each host has its own for an application, which is a new one only once none of those is left."""
        if name not in self._totals.counters:
            return reported[0]
        first, had = self._totals.identities.get(name, (None, [None]))
        return first if None in had or None in reported or {*had} & {*reported} else reported[0]

    def observe(self, merged: MergedReports, facts: Facts, spare_by_limit: Sequence[float]) -> Observed:
        apps, clocks = merged.apps, {host.host: (host.session, host.clock_seconds) for host in facts.reports}
        elapsed = {
            host: now - before[1]
            for host, (session, now) in clocks.items()
            if host not in facts.silent_hosts
            and (before := self._totals.clocks.get(host))
            and before[0] == session
            and now > before[1]
        }
        counters: dict[str, tuple[str, float, float, float]] = {}
        tasks, shares = np.reshape([self._count(joined, elapsed, counters) for joined in apps], (-1, 2)).T
        caps, draws = np.reshape([self._mean_watts(one, elapsed) for one in merged.devices], (-1, 2)).T
        identities = {
            joined.app.name: (joined.app.identity, [*{report.identity for _, report in joined.parts}])
            for joined in apps
            if joined.app.identity or joined.report.identity
        }
        self._totals = _LastRound.model_construct(
            round=self.round + 1, clocks=clocks, counters=counters, identities=identities
        )
        self._last_reports = {one.device.name: one.totals for one in merged.devices}
        listed = len(merged.listed_devices)
        observation = Observation(
            seconds=statistics.median_low(elapsed.values()) if elapsed else 0.0,
            tasks=tasks,
            boosted=np.clip(shares, 0, 1),
            eligible=np.array([joined.barred is None for joined in apps], dtype=np.bool_),
            busy=np.array([joined.report.busy for joined in apps], dtype=np.float64),
            run_tasks=np.array([joined.report.run_tasks for joined in apps], dtype=np.float64),
            spare_watts=merged.spare_for_boosts(spare_by_limit),
            limits=merged.limits(spare_by_limit),
            device_cap_watts=caps[:listed],
            device_drawn_watts=draws[:listed],
            can_raise=np.array([one.held is None for one in merged.devices[:listed]], dtype=np.bool_),
        )
        return Observed(observation, merged.mean_by_app(caps), merged.mean_by_app(draws))

    def _count(
        self,
        joined: JoinedApp,
        elapsed: Mapping[str, float],
        counters: dict[str, tuple[str, float, float, float]],
    ) -> tuple[float, float]:
        """Its count, and the share of the round for which it was boosted. Notes both in `counters`."""
        host, report = joined.reporter, joined.report
        was = self._totals.counters.get(report.name, (host, 0.0, 0.0, report.boosted_seconds))
        was_host, was_tasks, offset, was_boosted_seconds = was
        same_host = was_host == host
        if not same_host:  # hosts have seen different resets, so their totals differ
            offset += was_tasks - report.tasks
        counters[report.name] = (host, report.tasks, offset, report.boosted_seconds)
        is_fresh = same_host and report.has_counter and not joined.stale_reason
        comparable = same_host and host in elapsed
        return (
            report.tasks + offset if is_fresh else math.nan,
            (report.boosted_seconds - was_boosted_seconds) / elapsed[host] if comparable else 0,
        )

    def _mean_watts(self, joined: JoinedDevice, elapsed: Mapping[str, float]) -> tuple[float, float]:
        """Its cap and its draw, over the round."""
        now, before = joined.totals, self._last_reports.get(joined.device.name)
        seconds = elapsed.get(joined.device.host)
        # A total that did not rise is from one that has left and come back.
        if (
            before is None
            or seconds is None
            or now.cap_joules <= before.cap_joules
            or type(now) is not type(before)
        ):
            return now.cap_watts or joined.base_watts, math.nan
        cap_watts = (now.cap_joules - before.cap_joules) / seconds
        if now.drawn_joules is None or before.drawn_joules is None:
            return cap_watts, math.nan
        return cap_watts, max(0, now.drawn_joules - before.drawn_joules) / seconds

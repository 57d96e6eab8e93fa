"""What the limits remember from round to round: allowances, peaks, and hosts that have moved."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from boostd.planning.allowance import Allowance
from boostd.planning.facts import HostWatts
from boostd.planning.limit_terms import LimitTerms, nest
from boostd.planning.limit_tree import TOLERANCE_WATTS
from boostd.planning.reports import FrozenModel


class DrawRecord(NamedTuple):
    configured_watts: float = 0
    peak_watts: float | None = None
    rounds_measured: int = 0
    rounds_over: int = 0
    power_watts: float | None = None
    meter_watts: float | None = None
    targets_watts: tuple[float, float] = (0, 0)
    """The target when the last round's draw was read, and when the round before's was."""

    def after(
        self, limit: LimitTerms, target_watts: float, power_watts: float | None, meter_watts: float | None
    ) -> "DrawRecord":
        """How often one figure was passed says nothing of another, so a new one restarts the count."""
        peak, rounds, over = self.peak_watts, self.rounds_measured, self.rounds_over
        if limit.watts != self.configured_watts:
            rounds = over = 0
        watts = (
            meter_watts if meter_watts is not None or power_watts is None else power_watts + limit.other_watts
        )
        if watts is not None:
            peak, rounds = max(watts, peak or 0), rounds + 1
            over += watts > max(target_watts, self.targets_watts[0])
        targets = target_watts, self.targets_watts[0]
        return DrawRecord(limit.watts, peak, rounds, over, power_watts, meter_watts, targets)

    def shown(self, target_watts: float) -> dict[str, Any]:
        return {
            "power_watts": self.power_watts,
            "meter_watts": self.meter_watts,
            "peak_watts": self.peak_watts,
            "rounds_measured": self.rounds_measured,
            "rounds_over": self.rounds_over,
            "draw_is_from_before_cut": target_watts < max(self.targets_watts),
        }


class _StoredRoom(FrozenModel):
    format: int = 1
    limits: tuple[LimitTerms, ...] = ()
    moving: dict[str, tuple[str, ...]] = {}  # noqa: RUF012 (pydantic copies defaults)
    allowances: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    draws: dict[str, DrawRecord] = {}  # noqa: RUF012


class RoomMemory:
    def __init__(self, saved: bytes | None = None) -> None:
        """What cannot be read starts afresh: allowances at other_watts, and no host moving."""
        try:
            stored = _StoredRoom.model_validate_json(zlib.decompress(saved or b""))
            allowances = {label: Allowance.load(state) for label, state in stored.allowances.items()}
        except (zlib.error, ValidationError, LookupError, TypeError, ValueError):
            stored, allowances = _StoredRoom(), {}
        self.limits = stored.limits
        """As the hosts were last counted under them."""
        self.moving = stored.moving
        """For each host that has moved and has not been lowered since, the limits that it has left."""
        self.allowances = allowances
        self.draws = stored.draws

    def save(self) -> bytes:
        allowances = {label: allowance.save() for label, allowance in self.allowances.items()}
        stored = _StoredRoom(limits=self.limits, moving=self.moving, allowances=allowances, draws=self.draws)
        return zlib.compress(stored.model_dump_json().encode(), 1)

    def follow_moves(self, limits: tuple[LimitTerms, ...], hosts: Mapping[str, HostWatts]) -> None:
        """`hosts` leaves out any that could never be lowered."""
        moving = dict(self.moving)
        if limits != self.limits:
            before, after = (nest(some, frozenset(hosts)) for some in (self.limits, limits))
            shared = {limit.name for limit in limits if not limit.each}
            for host in hosts:
                were = {*moving.get(host, ()), *(before.names[index] for index in before.above(host))}
                moving[host] = tuple(sorted(shared & were - {after.names[at] for at in after.above(host)}))
        self.limits = limits
        self.moving = {
            host: left
            for host, left in moving.items()
            if left and host in hosts and hosts[host].caps > hosts[host].bases + TOLERANCE_WATTS
        }

    def moving_watts(self, hosts: Mapping[str, HostWatts]) -> dict[str, float]:
        watts: dict[str, float] = {}
        for host in self.moving.keys() & hosts.keys():
            for label in self.moving[host]:
                watts[label] = watts.get(label, 0) + hosts[host].caps
        return watts

    def follow_meters(
        self,
        limits: Mapping[str, tuple[LimitTerms, float | None]],
        readings: Mapping[str, float],
        seconds: float,
    ) -> None:
        """`limits` has the terms of each limit that has a meter, and what its devices drew."""
        self.allowances = {label: self.allowances.get(label) or Allowance() for label in limits}
        for label, (limit, power_watts) in limits.items():
            self.allowances[label].follow(
                seconds, limit.other_watts, limit.watts, readings.get(label), power_watts
            )

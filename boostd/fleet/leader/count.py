"""What every package counts as. Pure. Whatever is not known to be lowered counts as the most it may draw."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from boostd.fleet.leader.handover import Holdings, by_host
from boostd.fleet.records import Answer, Reservation, Token
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import PackageId
from boostd.planning.facts import HostWatts
from boostd.planning.reports import HostReport


@dataclass(frozen=True)
class FleetFacts:
    terms: Terms
    answers: Mapping[str, Answer]
    present: Collection[str]
    reporting: Collection[str]
    tokens: Mapping[PackageId, Token]
    reservations: Mapping[str, Reservation] = field(default_factory=dict)
    """By host. A machine whose name another has taken is under HOST/MACHINE."""
    unreadable_reports: Collection[str] = ()


class CountedWatts:
    """Of one round. Only the tokens change within it, so they are given to `holdings` afresh."""

    def __init__(self, facts: FleetFacts) -> None:
        self.machines = dict(facts.reservations)
        self.bases: dict[PackageId, float] = {}
        self._terms, self._tokens = facts.terms, facts.tokens
        self._floors: dict[PackageId, float] = {}
        self._movable: set[PackageId] = set()
        for host in facts.answers.keys() - self.machines.keys():
            self.machines[host] = _of_format_1(facts.answers[host].report, facts.terms)
        for name, reservation in self.machines.items():
            answer = facts.answers.get(name)
            high = self._high_watts(reservation, answer, is_unknown=name in facts.unreadable_reports)
            for zone, watts in high.items():
                self.bases[name, zone] = base_watts = reservation.bases_of(zone)[0]
                self._floors[name, zone] = max(base_watts, watts)
                if not watts and name in facts.reporting:
                    self._movable.add((name, zone))
        self.watched_watts = {
            host: sum(zone.cap_watts for zone in answer.report.zones)
            for host, answer in facts.answers.items()
            if answer.report.watch_only
        }
        """The limits that hosts with watch_only really have."""
        self._base_totals, self._floor_totals = by_host(self.bases), by_host(self._floors)

    def holdings(self, tokens: Mapping[PackageId, Token], raised_bases: Collection[str] = ()) -> Holdings:
        """A token of another machine is counted apart, and keeps its key's package from being raised."""
        held, blocked = {}, set()
        for package, token in tokens.items():
            host, zone = package
            reservation = self.machines.get(host)
            if not token.watts:
                token = token.model_copy(update={"watts": self._whole_watts(token, reservation)})
            if reservation and reservation.machine not in ("", token.machine):
                blocked.add(package)
                package = (f"{host}/{token.machine}", zone)
            held[package] = token
        floors = self._floors
        if raised_bases:
            floors = {
                package: max(watts, self.machines[package[0]].bases_of(package[1])[1])
                if package[0] in raised_bases
                else watts
                for package, watts in floors.items()
            }
        return Holdings(
            floors,
            held,
            self._movable - blocked if blocked else self._movable,
            None if raised_bases else self._floor_totals,
        )

    def host_watts(self, holdings: Holdings, reporting: Collection[str]) -> dict[str, HostWatts]:
        bases, least = self._base_totals, holdings.fixed_watts
        waiting = {host for host in reporting if self.machines[host].is_waiting}
        raised = self.holdings(self._tokens, waiting).fixed_watts if waiting else {}
        return {
            host: HostWatts(
                bases.get(host, 0),
                least.get(host, 0),
                raised.get(host, 0) - least.get(host, 0) if host in waiting else None,
                caps,
            )
            for host, caps in (
                dict.fromkeys(self.machines, 0.0) | holdings.counted_watts | self.watched_watts
            ).items()
        }

    def _high_watts(
        self, reservation: Reservation, answer: Answer | None, *, is_unknown: bool
    ) -> dict[str, float]:
        """For each package, how high it may be if it is not under control, or else zero."""
        if reservation.watch_only and self._terms.room.watch_only:  # the plan is made as if it were capped
            return dict.fromkeys(reservation.most_watts, 0)
        high = {zone: reservation.stuck_watts.get(zone, 0) for zone in reservation.most_watts}
        base_watts, boost_watts = self._terms.old_levels
        for zone in answer.report.zones if answer else ():
            watts = zone.cap_watts if zone.stuck_watts or zone.stuck_boosts else 0
            if zone.stuck_boosts and not zone.stuck_watts:
                watts = max(watts, base_watts + zone.stuck_boosts * (boost_watts - base_watts))
            high[zone.name] = max(watts, high.get(zone.name, 0))
        if is_unknown:
            return {zone: max(w, reservation.most_watts.get(zone, boost_watts)) for zone, w in high.items()}
        return high

    def _whole_watts(self, token: Token, reservation: Reservation | None) -> float:
        """For a token of format 1, or for one that could not be read and so names no machine."""
        boost_watts = self._terms.old_levels[1]
        if token.machine or reservation is None:
            return boost_watts
        return reservation.most_watts.get(token.zone, boost_watts)


def _of_format_1(report: HostReport, terms: Terms) -> Reservation:
    """Such a host made no reservation. It may have stopped under earlier terms, so its last caps count."""
    base_watts, boost_watts = terms.old_levels
    at_base = (zone.cap_watts for zone in report.zones if not zone.boosted and not zone.stuck_boosts)
    base_watts = max(at_base, default=base_watts)
    most_watts = {zone.name: max(boost_watts, zone.cap_watts) for zone in report.zones}
    return Reservation(base_watts=base_watts, wanted_base_watts=base_watts, most_watts=most_watts)

"""Which tokens to cut, recall and grant. Pure: the budget across hosts is decided here and only here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from boostd.fleet.records import Token
from boostd.fleet.tokens import PackageId
from boostd.planning.limit_tree import Ceilings, Spare


class Present(NamedTuple):
    """A host that is in the fleet now."""

    machine: str
    lease: int


class WantedToken(NamedTuple):
    """Most are held already, so only those that are granted become records."""

    package: PackageId
    app: str
    holder: Present
    watts: float

    def token(self) -> Token:
        (host, zone), (machine, lease) = self.package, self.holder
        return Token(host=host, zone=zone, app=self.app, machine=machine, lease=lease, watts=self.watts)


Claim = Sequence[WantedToken]
"""Tokens that are granted together or not at all."""


@dataclass(frozen=True)
class Holdings:
    floors: Mapping[PackageId, float]
    """What each package counts as with no token: its base, or more if it is not known to be there."""
    tokens: Mapping[PackageId, Token]
    movable: Collection[PackageId]
    """Packages that will soon come down if asked."""
    floor_totals: Mapping[str, float] | None = None
    """`floors` by host, where the caller has added them up already."""

    def watts(self, package: PackageId) -> float:
        token = self.tokens.get(package)
        return max(self.floors.get(package, 0), token.watts if token else 0)

    @property
    def package_count(self) -> int:
        return len(self.floors) + len(self.tokens.keys() - self.floors.keys())

    @cached_property
    def counted_watts(self) -> dict[str, float]:
        """By host, no less than its caps add up to."""
        return self._with_tokens(self.tokens.items())

    @cached_property
    def fixed_watts(self) -> dict[str, float]:
        """What would still be counted if every movable package came down."""
        return self._with_tokens(one for one in self.tokens.items() if one[0] not in self.movable)

    def _with_tokens(self, tokens: Iterable[tuple[PackageId, Token]]) -> dict[str, float]:
        totals = dict(self.floor_totals or by_host(self.floors))
        for package, token in tokens:
            above = token.watts - self.floors.get(package, 0)
            totals[package[0]] = totals.get(package[0], 0) + (above if above > 0 else 0)
        return totals


def by_host(watts: Mapping[PackageId, float]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for (host, _), own in watts.items():
        totals[host] = totals.get(host, 0) + own
    return totals


@dataclass(frozen=True)
class Handover:
    recalls: Sequence[PackageId]
    """Tokens that their hosts should give back whole."""
    awaited: frozenset[PackageId]
    """Tokens that will soon be back, or lower."""
    grants: Sequence[Claim]
    """Each can be served once the awaited tokens are."""
    cuts: Mapping[PackageId, float] = field(default_factory=dict)
    """Tokens that their hosts should lower, and to what."""


def plan_handover(claims: Iterable[Claim], holdings: Holdings, ceilings: Ceilings) -> Handover:
    """Serve the claims in order, as far as the watts go that are not held up by a fault."""
    spare = Spare(ceilings, holdings.fixed_watts)
    kept: dict[PackageId, float] = {}
    tokens, grants = holdings.tokens, []
    for claim in claims:
        held, raised, costs, is_possible = {}, [], [], True
        for new in claim:
            old = tokens.get(package := new.package)
            if is_held := old is not None and _continues(old, new):
                held[package] = new.watts
            is_raised = old is None or not is_held or _is_raise(old, new)
            if is_raised:
                raised.append(new)
            if package in holdings.movable:
                costs.append((package[0], max(0, new.watts - holdings.floors.get(package, 0))))
            elif is_raised:
                is_possible = False
        if is_possible and spare.take(costs):
            kept |= held
            if raised:
                grants.append(raised)
    leaving = tokens.keys() - kept.keys()
    falling = [package for package, watts in kept.items() if watts < tokens[package].watts]
    return Handover(
        recalls=sorted(package for package in leaving if not tokens[package].recalled),
        awaited=frozenset(package for package in (*leaving, *falling) if package in holdings.movable),
        grants=grants,
        cuts={package: kept[package] for package in falling if tokens[package].cut_to_watts != kept[package]},
    )


def fitting_claims(claims: Iterable[Claim], holdings: Holdings, ceilings: Ceilings) -> list[Claim]:
    """Those that fit beside the tokens as they stand. A cut that is not confirmed has freed nothing."""
    spare = Spare(ceilings, holdings.counted_watts)
    fitting = []
    for claim in claims:
        costs, is_free = [], True
        for new in claim:
            old = holdings.tokens.get(package := new.package)
            is_free = is_free and (old is None or (_continues(old, new) and old.watts <= new.watts))
            costs.append((package[0], max(0, new.watts - holdings.watts(package))))
        if is_free and spare.take(costs):
            fitting.append(claim)
    return fitting


def _continues(old: Token, new: WantedToken) -> bool:
    return not old.recalled and (old.machine, old.lease) == new.holder


def _is_raise(old: Token, new: WantedToken) -> bool:
    """Calling off a cut is written as one too, and so is a new owner of the package."""
    is_changed = old.cut_to_watts is not None or old.app != new.app
    return new.watts > old.watts or (new.watts == old.watts and is_changed)

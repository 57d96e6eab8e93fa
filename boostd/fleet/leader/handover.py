"""Which tokens to cut, recall and grant. Pure: the budget across hosts is decided here and only here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from boostd.fleet.records import Token
from boostd.fleet.tokens import PackageId
from boostd.planning.limit_tree import Ceilings, Spare

Claim = Sequence[Token]
"""Tokens that are granted together or not at all."""


@dataclass(frozen=True)
class Holdings:
    floors: Mapping[PackageId, float]
    """What each package counts as with no token: its base, or more if it is not known to be there."""
    tokens: Mapping[PackageId, Token]
    movable: Collection[PackageId]
    """Packages that will soon come down if asked."""

    def watts(self, package: PackageId) -> float:
        token = self.tokens.get(package)
        return max(self.floors.get(package, 0), token.watts if token else 0)

    def counted_watts(self) -> dict[str, float]:
        """By host, no less than its caps add up to."""
        return self._by_host(self.tokens)

    def fixed_watts(self) -> dict[str, float]:
        """What would still be counted if every movable package came down."""
        return self._by_host(package for package in self.tokens if package not in self.movable)

    def _by_host(self, raised: Iterable[PackageId]) -> dict[str, float]:
        floors, totals = self.floors, dict[str, float]()
        for (host, _), watts in floors.items():
            totals[host] = totals.get(host, 0) + watts
        for package in raised:
            above = self.tokens[package].watts - floors.get(package, 0)
            totals[package[0]] = totals.get(package[0], 0) + max(0, above)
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
    spare = Spare(ceilings, holdings.fixed_watts())
    kept: dict[PackageId, float] = {}
    grants = []
    for claim in claims:
        wanted = dict(zip(packages(claim), claim, strict=True))
        held = {
            p: old for p, new in wanted.items() if (old := holdings.tokens.get(p)) and _continues(old, new)
        }
        raised = [p for p, new in wanted.items() if p not in held or _is_raise(held[p], new)]
        movable = [package for package in wanted if package in holdings.movable]
        costs = ((one[0], max(0, wanted[one].watts - holdings.floors.get(one, 0))) for one in movable)
        if not (set(raised) <= set(movable) and spare.take(costs)):
            continue
        kept.update((package, wanted[package].watts) for package in held)
        if raised:
            grants.append([wanted[package] for package in raised])
    tokens = holdings.tokens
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
    spare = Spare(ceilings, holdings.counted_watts())
    fitting = []
    for claim in claims:
        costs, is_free = [], True
        for package, new in zip(packages(claim), claim, strict=True):
            old = holdings.tokens.get(package)
            is_free = is_free and (old is None or (_continues(old, new) and old.watts <= new.watts))
            costs.append((new.host, max(0, new.watts - holdings.watts(package))))
        if is_free and spare.take(costs):
            fitting.append(claim)
    return fitting


def packages(claim: Iterable[Token]) -> list[PackageId]:
    return [(token.host, token.zone) for token in claim]


def _continues(old: Token, new: Token) -> bool:
    return not old.recalled and (old.lease, old.machine) == (new.lease, new.machine)


def _is_raise(old: Token, new: Token) -> bool:
    """Calling off a cut is written as one too, and so is a new owner of the package."""
    is_changed = old.cut_to_watts is not None or old.app != new.app
    return new.watts > old.watts or (new.watts == old.watts and is_changed)

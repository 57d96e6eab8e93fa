"""Which tokens to cut, recall and grant. Pure: the budget across hosts is decided here and only here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from boostd.fleet.records import Token
from boostd.fleet.tokens import PackageId
from boostd.planning.budget import TOLERANCE_WATTS

Claim = Sequence[Token]
"""The tokens that one application needs, all or none."""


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

    @property
    def counted_watts(self) -> float:
        """No less than all the caps add up to."""
        floors = self.floors
        above = (token.watts - floors.get(package, 0) for package, token in self.tokens.items())
        return sum(floors.values()) + sum(watts for watts in above if watts > 0)

    @property
    def fixed_watts(self) -> float:
        """What would still be counted if every movable package came down."""
        kept = {package: token for package, token in self.tokens.items() if package not in self.movable}
        return Holdings(self.floors, kept, ()).counted_watts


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


def plan_handover(claims: Iterable[Claim], holdings: Holdings, budget_watts: float) -> Handover:
    """Serve the claims in order, as far as the watts go that are not held up by a fault."""
    spare_watts = max(0, budget_watts - holdings.fixed_watts)
    kept: dict[PackageId, float] = {}
    grants = []
    for claim in claims:
        wanted = dict(zip(packages(claim), claim, strict=True))
        held = {
            p: old for p, new in wanted.items() if (old := holdings.tokens.get(p)) and _continues(old, new)
        }
        raised = [p for p, new in wanted.items() if p not in held or _is_raise(held[p], new)]
        movable = [package for package in wanted if package in holdings.movable]
        cost_watts = sum(
            max(0, wanted[package].watts - holdings.floors.get(package, 0)) for package in movable
        )
        if cost_watts > spare_watts + TOLERANCE_WATTS or not set(raised) <= set(movable):
            continue
        spare_watts -= cost_watts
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


def fitting_claims(claims: Iterable[Claim], holdings: Holdings, budget_watts: float) -> list[Claim]:
    """Those that fit beside the tokens as they stand. A cut that is not confirmed has freed nothing."""
    spare_watts = budget_watts - holdings.counted_watts
    fitting = []
    for claim in claims:
        cost_watts, is_free = 0.0, True
        for package, new in zip(packages(claim), claim, strict=True):
            old = holdings.tokens.get(package)
            is_free = is_free and (old is None or (_continues(old, new) and old.watts <= new.watts))
            cost_watts += max(0, new.watts - holdings.watts(package))
        if is_free and cost_watts <= max(0, spare_watts) + TOLERANCE_WATTS:
            spare_watts -= cost_watts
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

"""Which tokens to recall and which to grant. Pure: the budget across hosts is decided here and only here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from boostd.fleet.records import Token
from boostd.fleet.tokens import Seat

Claim = Sequence[Token]
"""The tokens that one application needs, all or none."""


@dataclass(frozen=True)
class Handover:
    recalls: Sequence[Seat]
    """Tokens that their hosts should give back."""
    awaited: frozenset[Seat]
    """Tokens that will come back soon."""
    grants: Sequence[Claim]
    """Each can be served once the awaited tokens are back."""


def boosts_counted(tokens: Collection[Seat], stuck: Mapping[Seat, int]) -> int:
    """A package that cannot be lowered counts whether or not it has a token."""
    return sum(stuck.values()) + sum(not stuck.get(seat) for seat in tokens)


def plan(
    claims: Sequence[Claim],
    tokens: Mapping[Seat, Token],
    stuck: Mapping[Seat, int],
    can_return: Collection[Seat],
    boosts: int,
) -> Handover:
    """Serve the claims in order, as far as the boosts go that are not lost to a fault."""
    lost = {seat for seat in tokens if seat not in can_return or stuck.get(seat)} | stuck.keys()
    spare = boosts - boosts_counted(lost, stuck)
    kept: set[Seat] = set()
    grants = []
    for claim in claims:
        if len(claim) > spare or lost.intersection(seats(claim)):
            continue
        spare -= len(claim)
        if all(tokens.get((token.host, token.zone)) == token for token in claim):
            kept.update(seats(claim))
        else:
            grants.append(claim)
    leaving = tokens.keys() - kept
    recalls = sorted(seat for seat in leaving if not tokens[seat].recalled)
    return Handover(recalls, frozenset(leaving - lost), grants)


def grantable(
    claims: Sequence[Claim], tokens: Collection[Seat], stuck: Mapping[Seat, int], boosts: int
) -> list[Claim]:
    """The claims that fit beside the tokens that are out now, recalled ones included."""
    spare = boosts - boosts_counted(tokens, stuck)
    fitting = []
    for claim in claims:
        if len(claim) <= spare and not any(seat in tokens for seat in seats(claim)):
            spare -= len(claim)
            fitting.append(claim)
    return fitting


def seats(claim: Iterable[Token]) -> list[Seat]:
    return [(token.host, token.zone) for token in claim]

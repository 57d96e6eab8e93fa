"""What settled a cap, and what a curve lacks, in words."""

from boostd.allocation.devices import Cause, Missing
from boostd.planning.rounds.merged_reports import JoinedApp

_CAUSES = {
    Cause.EVEN_SPLIT: "the even split",
    Cause.DEMAND: "it follows the draw",
    Cause.HELD: "its caps cannot be moved",
    Cause.MINIMUM_CUT: "{limit} is too low for its minimum",
    Cause.HIGHEST: "at its highest cap",
    Cause.MAXIMUM: "at its max_watts",
    Cause.NEIGHBOURS_MAXIMUM: "at a neighbour's max_watts",
    Cause.MINIMUM: "at its min_watts",
    Cause.NEIGHBOURS_MINIMUM: "at a neighbour's min_watts",
    Cause.FLOOR: "less would put it too far behind its fair share",
    Cause.NEIGHBOURS_FLOOR: "less would put a neighbour too far behind its fair share",
    Cause.SPARE: "it has watts that nobody else can use",
    Cause.NEED: "it is not expected to use more",
    Cause.LIMIT: "{limit} has no room for more",
    Cause.WORTH_MORE_HERE: "more power is worth most here",
    Cause.WORTH_THE_SAME: "about the even split",
    Cause.WORTH_MORE_ELSEWHERE: "more power is worth more elsewhere",
}
_BY_WORTH = (
    Cause.WORTH_MORE_HERE,
    Cause.WORTH_THE_SAME,
    Cause.WORTH_MORE_ELSEWHERE,
    Cause.FLOOR,
    Cause.NEIGHBOURS_FLOOR,
    Cause.SPARE,
    Cause.NEED,
)
_MISSING = {
    Missing.COUNTED_WORK: "too little work has been counted so far",
    Missing.MOVES: "its cap has hardly moved, so its counts cannot show what power is worth to it",
    Missing.CLEAR_COUNTS: "its counts vary too much to show what the moves of its cap have done",
}


def reason_for_boost(rule: str, *, chosen: bool, idle: bool) -> str:
    if idle:
        return "idle, with a boost that nobody else can use" if chosen else "idle"
    if rule == "round-robin":
        return "its turn" if chosen else "not its turn"
    return "a boost is worth most here" if chosen else "a boost is worth more elsewhere"


def reason_for_cap(cause: Cause, limit: str | None, rule: str, for_trial: str | None) -> str:
    """`limit` is None for the budget."""
    if rule == "round-robin" and cause in _BY_WORTH:
        return "by turns"
    named = "the budget" if limit is None else f'the limit "{limit}"'
    if cause not in (Cause.EVEN_SPLIT, Cause.DEMAND):
        return _CAUSES[cause].format(limit=named)
    return (for_trial or _CAUSES[cause]) + ("" if limit is None else f", as far as {named} allows")


def unknown_reason(missing: Missing, joined: JoinedApp) -> str | None:
    if missing == Missing.NOTHING:
        return None
    if not joined.report.has_counter:
        return "it reports no count"
    return "its count is stale" if joined.stale_reason else _MISSING[missing]

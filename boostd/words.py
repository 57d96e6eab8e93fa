"""Small helpers for messages."""

from collections.abc import Sequence

MOST_LISTED = 20


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def kind_noun(kind: str) -> str:
    """A kind of device, as a sentence spells it."""
    return {"gpu": "GPU"}.get(kind, kind)

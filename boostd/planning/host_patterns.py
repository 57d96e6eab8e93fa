"""Which lists of host patterns can match one name together, whatever hosts there are or will be."""

import re
import string
from collections import deque
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from boostd.errors import InputError

_MOST_STATES = 50_000
_PIECE = re.compile(r"\[!?\]?[^\]]*\]|.", re.DOTALL)

_Place = tuple[int, int]
"""A pattern, and how many of its pieces have been matched."""


def matches(host: str, patterns: Iterable[str]) -> bool:
    return any(host == one or (not _is_plain(one) and fnmatchcase(host, one)) for one in patterns)


def combinations(lists: Sequence[Sequence[str]]) -> dict[frozenset[int], str]:
    """Each set of lists that some name matches, with the shortest such name.

    All the patterns are followed together, a character at a time, until nothing new can happen.
    """
    owners = [index for index, patterns in enumerate(lists) for _ in patterns]
    pieces = [re.sub(r"\*+", "*", pattern) for patterns in lists for pattern in patterns]
    patterns = [_PIECE.findall(pattern) for pattern in pieces]
    # One character that no pattern spells out stands for all the others.
    alphabet = sorted({*string.ascii_lowercase, *string.digits, *"".join(pieces), "\u25a1"} - set("*?[]!"))

    def past_stars(places: Iterable[_Place]) -> frozenset[_Place]:
        return frozenset(
            (number, at + skip)
            for number, at in places
            for skip in range(1 + (patterns[number][at : at + 1] == ["*"]))
        )

    start = past_stars((number, 0) for number in range(len(patterns)))
    names, waiting, found = {start: ""}, deque([start]), dict[frozenset[int], str]()
    while waiting:
        name = names[state := waiting.popleft()]
        if name:
            found.setdefault(
                frozenset(owners[number] for number, at in state if at == len(patterns[number])), name
            )
        after: dict[str, list[_Place]] = {}
        for number, at in state:
            for piece in patterns[number][at : at + 1]:
                for letter in [piece] if _is_plain(piece) else (c for c in alphabet if fnmatchcase(c, piece)):
                    after.setdefault(letter, []).append((number, at + (piece != "*")))
        for letter in sorted(after, key=lambda letter: (not letter.isalnum(), letter)):
            if not names.get(following := past_stars(after[letter])):
                names[following] = name + letter
                waiting.append(following)
        if len(names) > _MOST_STATES:
            raise InputError(
                "the limits' hosts are too many or too intricate to compare. Use fewer patterns."
            )
    return found


def _is_plain(pattern: str) -> bool:
    return not ("*" in pattern or "?" in pattern or "[" in pattern[:-1])

"""State with one column per application. Declaring it here is all it takes to store it and move it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Arrays = dict[str, NDArray[Any]]
"""Named arrays whose last axis is the application."""
Singles = NDArray[np.float32]
"""For what is kept many times over, and needs no more precision."""


@dataclass(frozen=True)
class _Column:
    start: float
    rows: tuple[int, ...]
    dtype: DTypeLike


def column(start: float = 0.0, *, rows: int | None = None, dtype: DTypeLike = np.float64) -> Any:
    """Declare an attribute of a `PerApp`, with a newcomer's value. Its name is part of the stored form."""
    return _Column(start, () if rows is None else (rows,), dtype)


class PerApp:
    """A part of the allocator whose whole memory is in attributes declared with `column`."""

    LOST_ON_LEAVING: ClassVar[tuple[str, ...]] = ()
    """The columns that start afresh for an application that leaves and comes back."""

    _columns: ClassVar[dict[str, _Column]]

    def __init_subclass__(cls) -> None:
        cls._columns = {name: value for name, value in vars(cls).items() if isinstance(value, _Column)}

    def __init__(self, count: int = 0) -> None:
        vars(self).update(self.fresh(count))

    @classmethod
    def fresh(cls, count: int) -> Arrays:
        return {
            name: np.full((*declared.rows, count), declared.start, dtype=declared.dtype)
            for name, declared in cls._columns.items()
        }

    def arrays(self) -> Arrays:
        """As declared, whatever precision arithmetic has left them in: the departed share their layout."""
        return {name: np.asarray(getattr(self, name), one.dtype) for name, one in self._columns.items()}


@dataclass(frozen=True, eq=False)
class AppColumns:
    """Some applications and their state."""

    names: tuple[str, ...]
    arrays: Arrays

    def take(self, indices: Sequence[int], others: "AppColumns") -> "AppColumns":
        """From these followed by `others`. They are few, so joining the two first would double the work."""
        picks, names = np.array(indices, dtype=np.int64), self.names + others.names
        first = self if self.names else others
        arrays = {key: array.take(picks, axis=-1, mode="clip") for key, array in first.arrays.items()}
        if len(later := np.flatnonzero(picks >= len(first.names))):
            among_others = picks[later] - len(self.names)
            for key, array in arrays.items():
                array[..., later] = others.arrays[key][..., among_others]
        return AppColumns(tuple(names[index] for index in indices), arrays)

    def followed_by(self, *others: "AppColumns") -> "AppColumns":
        each = (self, *others)
        arrays = {key: np.concatenate([one.arrays[key] for one in each], axis=-1) for key in self.arrays}
        return AppColumns(sum((one.names for one in each), ()), arrays)


def gather(parts: dict[str, PerApp]) -> Arrays:
    """The parts' arrays, under names such as "counts.last"."""
    return {f"{part}.{name}": array for part in parts for name, array in parts[part].arrays().items()}


def scatter(parts: dict[str, PerApp], arrays: Arrays) -> None:
    """The reverse of `gather`."""
    for key, array in arrays.items():
        part, name = key.split(".")
        setattr(parts[part], name, array)


def newcomers(parts: dict[str, PerApp], names: tuple[str, ...]) -> AppColumns:
    fresh = ((label, part.fresh(len(names))) for label, part in parts.items())
    return AppColumns(names, {f"{label}.{name}": own[name] for label, own in fresh for name in own})

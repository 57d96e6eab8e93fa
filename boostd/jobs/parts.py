"""Divides a device among those who run on it. A pure function."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from boostd.jobs.files import cpu_numbers

# With less work than this on a package, the CPUs decide.
_IDLE_CORES = 0.001


class Occupant(NamedTuple):
    cpus: int
    """Those of the device's CPUs that it may use, as bits."""
    busy_cores: float | None = None
    """How many of them it keeps busy. None where that is not known."""


def divide(occupants: Sequence[Occupant]) -> list[float]:
    """Parts that add up to 1. One whose time is not known has its part of the CPUs; time divides the rest."""
    by_cpus = _parts_of_cpus(tuple(occupant.cpus for occupant in occupants))
    pairs = list(zip(occupants, by_cpus, strict=True))
    loads = [None if one.busy_cores is None else one.busy_cores + _IDLE_CORES * part for one, part in pairs]
    timed_part = sum(part for one, part in pairs if one.busy_cores is not None)
    whole_load = sum(filter(None, loads))
    return [
        part if load is None else timed_part * load / whole_load
        for load, part in zip(loads, by_cpus, strict=True)
    ]


@lru_cache(maxsize=128)
def _parts_of_cpus(cpu_sets: tuple[int, ...]) -> Sequence[float]:
    """A CPU that several may use is divided equally among them."""
    if not all(cpu_sets):  # a GPU has none
        return [1 / len(cpu_sets)] * len(cpu_sets)
    users: Counter[int] = Counter()
    for cpus, count in Counter(cpu_sets).items():
        users.update(dict.fromkeys(cpu_numbers(cpus), count))
    parts = {cpus: sum(1 / users[cpu] for cpu in cpu_numbers(cpus)) / len(users) for cpus in set(cpu_sets)}
    return [parts[cpus] for cpus in cpu_sets]

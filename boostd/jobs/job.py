"""What is known of a job after one look."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

JobState = Literal["running", "suspended", "empty"]


@dataclass(frozen=True)
class CpuUse:
    total_seconds: float | None = None
    """Its CPU time since it started. None where that cannot be read."""
    busy_cores: float | None = None
    """How many CPUs it has kept busy of late. None until that has been measured."""
    spread: Mapping[str, float] = field(default_factory=dict)
    """The part of its CPU time that it spends on each package."""


@dataclass(frozen=True)
class Job:
    """Two are equal if they differ only in what changes at every look."""

    identity: str
    """The same for its whole life, and never another job's. It differs from host to host."""
    name: str
    folder: str
    state: JobState = "running"
    search_number: int = 0
    """Which of the searches found it."""
    user: str | None = None
    cpus: int = 0
    """Where its processes may run. Bit N stands for CPU N."""
    cpuset: int = 0
    """The CPUs that it was given, likewise. 0 if it was given none."""
    packages: tuple[str, ...] = ()
    """Those that it runs on."""
    gpus: tuple[str, ...] = ()
    cpu_use: CpuUse = field(default=CpuUse(), compare=False)
    running_since: float = field(default=0, compare=False)
    """When it was first seen in this state, by the monotonic clock."""

"""Turns counters that restart, dip and vanish into one total that never falls.

The daemon stores a Tally as JSON, so a new field needs a default.
"""

from dataclasses import dataclass, field
from statistics import median_low

from boostd.progress.fallen_counter import FallenCounter
from boostd.progress.source import MAX_PARTS, Count

KEEPS_FALLING = (
    "its counter keeps falling, so only part of its work is counted. If several workers answer at one "
    "address, have them share one counter, as prometheus-client's multiprocess mode does."
)

_EARLIER_RUNS_KEPT = 4
_STEPS_KEPT = 7


@dataclass
class Tally:
    total: float = 0
    run_tasks: float = 0
    """The part of the total that belongs to the current run."""
    run: str | None = None
    parts: dict[str, float] = field(default_factory=dict)
    """Each counter's last reading; within a named run, its highest."""
    fallen: dict[str, FallenCounter] = field(default_factory=dict)
    recent_steps: list[float] = field(default_factory=list)
    """What the last few reads that added anything added."""
    earlier_runs: list[tuple[str, dict[str, float]]] = field(default_factory=list)
    """Their parts, so that a run which answers again is not counted again."""
    counts_add: bool = False
    """As the last count said. It stands while the source is stale."""

    @property
    def warning(self) -> str | None:
        return KEEPS_FALLING if any(counter.keeps_falling for counter in self.fallen.values()) else None

    def add(self, count: Count) -> None:
        if count.repeated:
            return
        self.counts_add = count.counts_add
        if count.run != self.run:
            self._change_run(count.run)
        step = 0.0
        for name, value in count.parts.items():
            is_new = name not in self.parts
            if not is_new and value == self.parts[name] and name not in self.fallen:
                continue  # most series stand still
            gained = self._add_part(name, value)
            self.total += gained
            step += 0 if is_new else gained
        if step:
            self.recent_steps = [*self.recent_steps, step][-_STEPS_KEPT:]
        self.run_tasks = sum((count.parts if count.run is None else self.parts).values())
        if len(self.parts) > 2 * MAX_PARTS:
            self.parts = {name: self.parts[name] for name in count.parts}
            self.fallen = {name: counter for name, counter in self.fallen.items() if name in self.parts}

    def _change_run(self, run: str | None) -> None:
        runs = dict(self.earlier_runs)
        if self.run is not None:
            runs[self.run] = self.parts
        self.run, self.parts, self.fallen = run, {} if run is None else runs.pop(run, {}), {}
        self.earlier_runs = list(runs.items())[-_EARLIER_RUNS_KEPT:]

    def _add_part(self, name: str, value: float) -> float:
        before = self.parts.get(name, 0)
        if value < before and self.run is not None:
            return 0
        self.parts[name] = value
        if value >= before and name not in self.fallen:
            return value - before
        counter = self.fallen.get(name) or self.fallen.setdefault(name, FallenCounter(before))
        gained = counter.add(before, value, median_low(self.recent_steps) if self.recent_steps else None)
        if counter.is_ordinary:
            del self.fallen[name]
        return gained

"""Turns counters that restart and vanish into one total that never falls."""

from dataclasses import dataclass, field

from boostd.progress.source import MAX_PARTS, Count


@dataclass
class Tally:
    total: float = 0
    run_tasks: float = 0
    """The part of the total that belongs to the current run."""
    run: str | None = None
    parts: dict[str, float] = field(default_factory=dict)

    def add(self, count: Count) -> None:
        if count.run != self.run:
            self.run, self.run_tasks, self.parts = count.run, 0, {}
        for name, value in count.parts.items():
            before = self.parts.get(name, 0)
            if value < before and count.run is not None:
                continue
            self.parts[name] = value
            # A deep fall is a restart from zero. A slight one is a correction, and earns nothing.
            gained = value if value < before / 2 else max(0, value - before)
            self.total += gained
            self.run_tasks += gained
        if count.run is None:
            self.run_tasks = sum(count.parts.values())
        if len(self.parts) > 2 * MAX_PARTS:
            self.parts = {name: self.parts[name] for name in count.parts}

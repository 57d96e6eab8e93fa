"""Simulated applications in real time: each reads its cap, works, and writes its count to a file."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from boostd.arrays import Floats
from boostd.daemon.config.keys import Config
from boostd.lab.demo.setup import cap_readers
from boostd.ticking import ticking

_TICKS_PER_ROUND = 12
_LONGEST_TICK_SECONDS = 0.02
# After a very long demo the baselines take longer rounds, so that they are soon worked out.
_MOST_BASELINE_ROUNDS = 20_000
_SHORTEST_BASELINE_SECONDS = 0.001


class LiveApps(ABC):
    def __init__(self, names: Sequence[str], folder: Path, round_seconds: float) -> None:
        self.names = names
        self.pace = max(1.0, 1 / round_seconds)
        """Simulated seconds in a real second. A round plays at least one, or few tasks would end in it."""
        self._round_seconds = round_seconds
        self._files = [folder / f"tasks-{number}" for number in range(len(names))]
        self._written = np.zeros(len(names))
        self._seconds = 0.0
        self._caps: list[Callable[[], float]] = []
        for path in self._files:
            path.write_text("0")

    @property
    def sources(self) -> dict[str, dict[str, str]]:
        return {name: {"file": str(path)} for name, path in zip(self.names, self._files, strict=True)}

    @contextmanager
    def playing(
        self,
        configs: Sequence[Config],
        is_over: Callable[[], bool] = lambda: False,
        started_at: float | None = None,
    ) -> Iterator[None]:
        """Play in real time, on a thread. It ends at `is_over`, as a stopping daemon lifts its caps.

        With `started_at`, a reading of the monotonic clock, it first catches up from then.
        """
        self.attach(configs)
        interval_seconds = min(_LONGEST_TICK_SECONDS, self._round_seconds / _TICKS_PER_ROUND)
        started = time.monotonic() if started_at is None else started_at
        self.play_until(time.monotonic() - started, is_over)
        with ticking(lambda: self.play_until(time.monotonic() - started, is_over), interval_seconds):
            yield

    def attach(self, configs: Sequence[Config]) -> None:
        """Find the packages. Between them, the configs name every application, in order."""
        self._caps = [reader for config in configs for reader in cap_readers(config)]

    def play_until(self, elapsed_seconds: float, is_over: Callable[[], bool] = lambda: False) -> None:
        """Catch up with the daemon's clock, under the caps as they are now."""
        cap_watts = np.array([cap() for cap in self._caps])
        if is_over():  # asked second, so that the caps are known to be from before the end
            return
        seconds = elapsed_seconds * self.pace - self._seconds
        tasks = self._advance(seconds, cap_watts)
        self._seconds += seconds
        for index in np.flatnonzero(tasks != self._written):
            with self._files[index].open("r+") as file:  # a count never gets shorter, so none is ever empty
                file.write(str(int(tasks[index])))
        self._written = tasks

    @abstractmethod
    def save_profiles(self, path: Path) -> None:
        """Write how the applications will run, as the daemon will see it: in real seconds."""

    @abstractmethod
    def _advance(self, seconds: float, cap_watts: Floats) -> Floats:
        """Work for so many simulated seconds. Returns the whole tasks completed so far."""

    def _rounds_played(self) -> tuple[int, float]:
        """The simulated time so far as a number of rounds and their length, for a baseline to play."""
        rounds = min(max(round(self._seconds / self.pace / self._round_seconds), 1), _MOST_BASELINE_ROUNDS)
        return rounds, max(self._seconds / rounds, _SHORTEST_BASELINE_SECONDS)

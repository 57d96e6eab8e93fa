"""Stands in for the controller where boostd only watches: it reads limits, and writes and records nothing."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress

from boostd.errors import Fault
from boostd.power.budget import Levels
from boostd.power.controller import CapController
from boostd.power.devices import Devices


class CapWatcher(CapController):
    writes_caps = False

    def __init__(self, devices: Devices, levels: Levels, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(devices.sysfs, levels, None, clock, devices=devices)

    def take(self, owners: Mapping[str, str | None], **_: object) -> None:
        """Also those that are locked or have no limits, since their draw can still be measured."""
        for name in owners.keys() - self.managed.keys():
            self._managed.add(name)
        self._look()

    def take_each(self, names: Collection[str]) -> dict[str, OSError]:
        self.take(dict.fromkeys(names))
        return {}

    def set_caps(
        self, groups: Sequence[tuple[Collection[str], float]], budget_watts: float, *, wait: bool = True
    ) -> bool:
        self._look()
        return self.within_budget(budget_watts)

    def set_levels(self, levels: Levels, budget_watts: float | None = None) -> bool:
        self.levels = levels
        return True

    def watch(self) -> None:
        pass

    def reassert(self, name: str) -> None:
        pass

    def give_back(self, names: object = None) -> list[Fault]:
        return []

    def _look(self) -> None:
        for entry in self.managed.values():
            with suppress(OSError):
                if not entry.is_seen:
                    self._managed.read_original(entry)
                entry.observe()

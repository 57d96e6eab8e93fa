"""All that callers need to know of whether a budget is in whole boosts or in watts."""

import math
from dataclasses import dataclass

from boostd.words import counted


@dataclass(frozen=True)
class WattsMode:
    watts: float
    step_watts: float
    baseline = "the even split"
    has_ladders = True
    """Applications may have limits and hosts levels of their own, and none needs a count."""
    highest_watts = math.inf

    def budget_watts(self, devices: int) -> float:
        return self.watts

    def boosts(self, spare_watts: float) -> int:
        return 0

    def barred(self, size: int, *, is_stale: bool, has_counter: bool) -> str | None:
        """Why such an application must stay on its lowest rung, if it must."""
        return None


@dataclass(frozen=True)
class BoostsMode:
    most_boosts: int
    base_watts: float
    highest_watts: float
    baseline = "taking turns"
    has_ladders = False

    @property
    def step_watts(self) -> float:
        return self.highest_watts - self.base_watts

    def budget_watts(self, devices: int) -> float:
        return devices * self.base_watts + self.most_boosts * self.step_watts

    def boosts(self, spare_watts: float) -> int:
        return min(self.most_boosts, int(max(spare_watts, 0) / self.step_watts + 1e-9))

    def barred(self, size: int, *, is_stale: bool, has_counter: bool) -> str | None:
        if is_stale or not has_counter:
            return "stale" if is_stale else "it has reported no count"
        if size > self.most_boosts:
            return f"it needs {counted(size, 'boost')} and the budget has {self.most_boosts}"
        return None

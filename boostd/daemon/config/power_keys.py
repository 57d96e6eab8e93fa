"""The keys of the config's [power]."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from boostd.allocation import Settings
from boostd.daemon.config.values import MAX_BUDGET_WATTS, File, Section, Watts
from boostd.power import Levels

SYSFS = Path("/sys")


class PowerConfig(Section):
    backend: Literal["rapl", "simulated"] = "rapl"
    sysfs: File = SYSFS
    base_watts: Watts = 30
    boost_watts: Watts = 130
    boosts: int = Field(default=2, ge=0, le=1_000_000)
    settle_seconds: float | None = Field(default=None, ge=0, le=300)
    window_seconds: float = Field(default=Levels.window_seconds, ge=0, le=300)
    on_stop: Literal["original", "base"] = "original"
    budget_watts: float | None = Field(default=None, ge=1, le=MAX_BUDGET_WATTS)
    step_watts: Watts = Settings.step_watts
    packages: Literal["owned", "all"] = "owned"
    watch_only: bool = False

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        if self.boost_watts <= self.base_watts:
            raise ValueError("boost_watts must be above base_watts")
        if self.budget_watts is not None and "boosts" in self.model_fields_set:
            raise ValueError("budget_watts takes the place of boosts; remove one of them")
        if self.budget_watts is None and "step_watts" in self.model_fields_set:
            raise ValueError("step_watts goes with budget_watts; set that in place of boosts")
        if self.budget_watts is None and self.watch_only:
            raise ValueError("watch_only goes with budget_watts; set that in place of boosts")
        if self.budget_watts is None and self.packages == "all":
            raise ValueError('packages = "all" goes with budget_watts; set that in place of boosts')
        if self.budget_watts is not None and self.step_watts > self.boost_watts - self.base_watts:
            raise ValueError("step_watts must fit between base_watts and boost_watts; make it smaller")
        if 0 < self.window_seconds < 0.001:
            raise ValueError("window_seconds must be 0, or at least 0.001")
        return self

    @property
    def levels(self) -> Levels:
        return Levels(self.base_watts, self.boost_watts, self.settle_seconds, self.window_seconds)

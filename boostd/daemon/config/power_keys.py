"""The keys of the config's [power]."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from boostd.allocation import Settings
from boostd.daemon.config.values import MAX_BUDGET_WATTS, MAX_WATTS, File, Section, Watts
from boostd.power import Levels
from boostd.power.budget import GPU_LEVELS
from boostd.power.nvidia.names import is_gpu_name

SYSFS = Path("/sys")
_LEVEL_KEYS = (("base_watts", "boost_watts"), ("gpu_base_watts", "gpu_boost_watts"))


class PowerConfig(Section):
    """A level that is "auto" holds a nominal number, for a device that says nothing of itself."""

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
    gpus: Literal["none", "owned", "all"] = "none"
    gpu_base_watts: Watts = GPU_LEVELS.base_watts
    gpu_boost_watts: Watts = GPU_LEVELS.boost_watts
    gpu_settle_seconds: float = Field(default=2, ge=0, le=300)
    simulated_packages: int = Field(default=16, ge=0, le=1024)
    simulated_gpus: int = Field(default=4, ge=0, le=64)
    _auto_keys: frozenset[str] = PrivateAttr(frozenset(_LEVEL_KEYS[1]))

    @model_validator(mode="wrap")
    @classmethod
    def _take_auto(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        auto = {key for keys in _LEVEL_KEYS for key in keys if given.get(key) == "auto"}
        if auto and "budget_watts" not in given:
            raise ValueError(f'{min(auto)} = "auto" goes with budget_watts; set that in place of boosts')
        auto |= {key for key in _LEVEL_KEYS[1] if key not in given}
        numbers = {key: value for key, value in given.items() if key not in auto}
        for base, boost in _LEVEL_KEYS:  # a nominal number must leave room beside one that is given
            base_watts, boost_watts = (
                numbers.get(key, cls.model_fields[key].default) for key in (base, boost)
            )
            if isinstance(base_watts, int | float) and isinstance(boost_watts, int | float):
                if base in auto and boost not in auto:
                    numbers[base] = max(1, min(base_watts, boost_watts / 4))
                elif boost in auto and base not in auto:
                    numbers[boost] = min(MAX_WATTS, max(boost_watts, 2 * base_watts))
        config = validate(numbers)
        config._auto_keys = frozenset(auto)
        return config

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        if self.boost_watts <= self.base_watts:
            raise ValueError("boost_watts must be above base_watts")
        if self.gpu_boost_watts <= self.gpu_base_watts:
            raise ValueError("gpu_boost_watts must be above gpu_base_watts")
        if self.budget_watts is None and self.gpus != "none":
            raise ValueError("gpus goes with budget_watts; set that in place of boosts")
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
        is_auto = [key in self._auto_keys for keys in _LEVEL_KEYS for key in keys]
        levels = Levels(
            self.base_watts,
            self.boost_watts,
            self.settle_seconds,
            self.window_seconds,
            is_auto[0],
            is_auto[1],
        )
        gpus = Levels(
            self.gpu_base_watts, self.gpu_boost_watts, self.gpu_settle_seconds, 0, is_auto[2], is_auto[3]
        )
        return replace(levels, gpus=None if self.gpus == "none" else gpus)

    def range_watts(self, zone: str) -> tuple[float, float]:
        """The widest range that a zone can have, as far as the config alone can tell."""
        base, boost = _LEVEL_KEYS[is_gpu_name(zone)]
        return (
            1 if base in self._auto_keys else getattr(self, base),
            MAX_WATTS if boost in self._auto_keys else getattr(self, boost),
        )

    @staticmethod
    def like_the_first(zones: list[str]) -> list[str]:
        """An application's min_watts and max_watts are for the kind of device that it names first."""
        return [zone for zone in zones if is_gpu_name(zone) == is_gpu_name(zones[0])]

    def zone_misfit(self, zone: str) -> str | None:
        if self.gpus == "none" and is_gpu_name(zone):
            return (
                f'{zone} is a GPU, and GPUs are off. Set [power] gpus = "owned" or "all", with budget_watts.'
            )
        return None

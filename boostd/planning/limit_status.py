"""How a limit stands: what was asked for, what is in force, and what keeps the two apart."""

from collections.abc import Iterator

from pydantic import Field

from boostd.errors import Fault
from boostd.planning.limit_tree import BUDGET, TOLERANCE_WATTS
from boostd.planning.reports import FrozenModel
from boostd.words import listed


class Budget(FrozenModel):
    in_force_watts: float = Field(description="Its ceiling now. Above the target while a cut is held up.")
    target_watts: float = Field(description="What was asked for: the config's, or the lowest cut.")
    configured_watts: float
    blocked_by: tuple[str, ...] = Field(default=(), description="The hosts that keep it above its target.")
    ends_at: str | None = Field(default=None, description="When the cut that binds ends, in UTC.")
    least_watts: float = Field(default=0, description="The devices' bases, and other_watts.")


class LimitStatus(Budget):
    name: str = Field(default=BUDGET, description="NAME/HOST for a limit that holds for each host by itself.")
    parent: str | None = Field(default=None, description="The limit that it lies under.")
    hosts: int = 0
    cut: str | None = Field(default=None, description="The name of the cut or window that binds.")
    other_watts: float = Field(default=0, description="The allowance now, for all that boostd does not cap.")
    cap_watts: float = Field(default=0, description="The sum of the caps under it.")
    held: bool | None = Field(
        default=None,
        description="The caps and the allowance fit the target. None: not known, or only watched.",
    )
    power_watts: float | None = Field(default=None, description="The devices' draw in the last round.")
    meter_watts: float | None = None
    draw_is_from_before_cut: bool = False
    peak_watts: float | None = Field(
        default=None, description="The highest reading of its meter; with none, of the draw and other_watts."
    )
    rounds_measured: int = 0
    rounds_over: int = Field(
        default=0,
        description="Those in which that was above the target: with watch_only, it would have bitten.",
    )

    def faults(self) -> Iterator[Fault]:
        subject = "the budget" if self.name == BUDGET else f'limit "{self.name}"'
        if self.least_watts > self.target_watts + TOLERANCE_WATTS:
            is_cut = self.target_watts < self.configured_watts
            remedy = "Undo the cut" if is_cut else "Raise it"
            beside = f" with the allowance of {self.other_watts:.0f} W" if self.other_watts else ""
            message = (
                f"the devices' bases alone take {self.least_watts:.6g} W{beside}, which is over its "
                f"{self.target_watts:g} W, so every device under it is at base. {remedy}, lower "
                "base_watts, or "
                "forget what is gone."
            )
            yield Fault("budget", subject, message)
        elif self.blocked_by:
            message = (
                f"the caps may add up to {self.cap_watts:g} W, which is over the target of "
                f"{self.target_watts - self.other_watts:.6g} W, until these hosts come down: "
                f"{listed(self.blocked_by)}. See their faults."
            )
            yield Fault("budget", subject, message)

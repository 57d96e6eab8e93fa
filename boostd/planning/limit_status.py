"""How a limit stands: what was asked for, what is in force, and what keeps the two apart."""

from collections.abc import Iterable, Iterator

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

    @property
    def bases_fit(self) -> bool:
        return self.least_watts <= self.target_watts + TOLERANCE_WATTS


def limit_faults(limits: Iterable[LimitStatus]) -> Iterator[Fault]:
    """Hosts that hold up one limit usually hold up those inside it too, and are named once."""
    named: set[str] = set()
    for limit in limits:
        subject = "the budget" if limit.name == BUDGET else f'limit "{limit.name}"'
        if not limit.bases_fit:
            yield Fault("budget", subject, _bases_over(limit))
        elif not named.issuperset(limit.blocked_by):
            named.update(limit.blocked_by)
            yield Fault("budget", subject, _held_up(limit))


def _bases_over(limit: LimitStatus) -> str:
    remedy = "Undo the cut" if limit.target_watts < limit.configured_watts else "Raise it"
    bases = f"the devices' bases alone take {limit.least_watts - limit.other_watts:,.0f} W"
    return (
        f"{bases}, which is over {_room_for_caps(limit)}, so every device under it is at base. "
        f"{remedy}, lower base_watts, or forget what is gone."
    )


def _held_up(limit: LimitStatus) -> str:
    return (
        f"the caps may add up to {limit.cap_watts:,.0f} W, which is over {_room_for_caps(limit)}, "
        "until these "
        f"hosts come down: {listed(limit.blocked_by)}. See their faults."
    )


def _room_for_caps(limit: LimitStatus) -> str:
    if not limit.other_watts:
        return f"its {limit.target_watts:,.0f} W"
    left_watts = max(0.0, limit.target_watts - limit.other_watts)
    return f"the {left_watts:,.0f} W that its {limit.target_watts:,.0f} W leave beside the allowance"

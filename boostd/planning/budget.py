"""The budget's policy, for a lone host and a fleet alike: what may be asked for, and what is in force."""

from collections.abc import Iterator, Sequence
from typing import Self

from boostd.errors import Fault, InputError
from boostd.planning.reports import FrozenModel
from boostd.words import listed

# Sums of caps carry rounding errors far below this.
TOLERANCE_WATTS = 1e-6


class Cut(FrozenModel):
    """An operator's target for the budget, below the config's."""

    watts: float
    seconds: float | None = None
    ends_at: str | None = None
    """For reading only, since hosts' clocks may differ."""


class Budget(FrozenModel):
    """What all the managed packages' caps may add up to."""

    in_force_watts: float
    target_watts: float
    """What was asked for. It is below the budget in force until a cut has been made everywhere."""
    configured_watts: float
    blocked_by: tuple[str, ...] = ()
    """The hosts that keep a cut from coming into force."""
    ends_at: str | None = None
    least_watts: float = 0
    """All the bases."""

    @classmethod
    def asked_for(cls, configured_watts: float, cut: Cut | None, before: "Budget | None" = None) -> Self:
        """A higher target is in force at once. A lower one waits for `after_count`."""
        target_watts = min(configured_watts, cut.watts) if cut else configured_watts
        return cls(
            in_force_watts=max(target_watts, before.in_force_watts if before else configured_watts),
            target_watts=target_watts,
            configured_watts=configured_watts,
            ends_at=cut.ends_at if cut else None,
            blocked_by=before.blocked_by if before else (),
        )

    def after_count(self, counted_watts: float, least_watts: float, slow_hosts: Sequence[str]) -> Self:
        """`slow_hosts` have a device that has not come down as asked."""
        is_over = counted_watts > self.target_watts + TOLERANCE_WATTS
        changes = {
            "in_force_watts": min(self.in_force_watts, counted_watts) if is_over else self.target_watts,
            "blocked_by": tuple(slow_hosts) if is_over else (),
            "least_watts": least_watts,
        }
        return self.model_copy(update=changes)

    def faults(self, counted_watts: float) -> Iterator[Fault]:
        if self.least_watts > self.target_watts + TOLERANCE_WATTS:
            is_cut = self.target_watts < self.configured_watts
            remedy = "Undo the cut with `boostd budget --undo`" if is_cut else "Raise the budget"
            message = (
                f"the packages' bases alone take {self.least_watts:g} W, which is over the budget of "
                f"{self.target_watts:g} W, so every package is at base. {remedy}, lower base_watts, or "
                "forget what is gone."
            )
            yield Fault("budget", "the budget", message)
        elif self.blocked_by:
            message = (
                f"the caps may add up to {counted_watts:g} W, which is over the target of "
                f"{self.target_watts:g} W, until these hosts come down: {listed(self.blocked_by)}. "
                "See their faults."
            )
            yield Fault("budget", "the budget", message)

    def check_cut(self, watts: float | None) -> None:
        if watts is not None and watts > self.configured_watts:
            raise InputError(
                f"{watts:g} W is above the config's budget of {self.configured_watts:g} W. Give at most "
                "that, or change the config and reload."
            )
        if watts is not None and watts < self.least_watts:
            raise InputError(
                f"{watts:g} W is below the packages' bases. The least that is possible is "
                f"{self.least_watts:g} W."
            )

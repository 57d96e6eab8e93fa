"""The record of a decision, as the status and the history show it. A new field needs a default."""

from collections.abc import Mapping

from pydantic import Field

from boostd.planning.reports import FrozenModel, Origin

# Hardware sets a cap to an eighth of a watt.
_SAME_CAP_WATTS = 0.13


class CurveStatus(FrozenModel):
    """One entry for each rung of an application's ladder."""

    watts: tuple[float, ...] = Field(description="The caps that each of its packages can have.")
    values: tuple[float, ...] = Field(description="What the rule saw each cap as being worth.")
    speed: tuple[float, ...] | None = Field(
        description="Estimated speed, over its speed at the even split. None until it is known."
    )
    speed_low: tuple[float, ...] | None = Field(description="The lower ends of 80% intervals around speed.")
    speed_high: tuple[float, ...] | None
    even_watts: float = Field(description="Its cap under the even split.")
    chosen_watts: float | None = Field(default=None, description="The cap that was chosen on this ladder.")


class StakeStatus(FrozenModel):
    """An application on one group of devices."""

    group: int = Field(description="The index in the round's groups, where those are kept.")
    kind: str
    zones: tuple[str, ...]
    chosen_watts: float = Field(description="The highest cap chosen for any of them.")
    reason: str
    curve: CurveStatus | None = Field(description="As if all its devices of this kind had these caps.")


class GroupStatus(FrozenModel):
    """Devices of one kind that have the same applications. The rule chooses one rung for them all."""

    kind: str
    apps: tuple[str, ...]
    hosts: tuple[str, ...]
    zones: tuple[str, ...]
    chosen_watts: tuple[float, ...] = Field(
        description="This, hosts and zones have an entry for each device."
    )
    rung: int | None = Field(description="None on a baseline, which uses no rungs.")
    steps: dict[int, tuple[int, ...]] = Field(
        description="What each open rung costs, under each innermost limit: by its index in limit_steps."
    )


class MeasuredGain(FrozenModel):
    """The pace of counted work under the rule, over that under the baseline. 1 is no gain."""

    ratio: float
    low: float = Field(description="The lower end of a 90% interval, which holds however often it is read.")
    high: float


class TrialStatus(FrozenModel):
    share: float = Field(description="The part of the time that is spent on the baseline.")
    baseline: str = Field(description='"the even split" or, with two rungs, "taking turns".')
    on_baseline: bool = Field(description="This round's caps are the baseline's.")
    gain: MeasuredGain | None = Field(
        description="The weighted geometric mean over applications with a counter. None: not known yet."
    )
    rule_blocks: int = Field(default=0, description="The blocks of rounds under the rule that gain rests on.")
    baseline_blocks: int = 0
    apps_without_counter: int = Field(default=0, description="They have no measured gain, and are left out.")


class AppStatus(FrozenModel):
    name: str
    boosted: bool = Field(default=False, description="Its cap is above base.")
    chosen: bool = Field(
        default=False, description="The rule chose it. It is boosted unless a fault prevents it."
    )
    tasks: int | float = Field(
        default=0, description="Tasks completed so far. Never falls, even when a counter does."
    )
    accrued: float = Field(
        default=0, description="Utility so far, from observed progress, after the half-life."
    )
    speedup: float = Field(default=1, description="The estimated pace when boosted, over the pace at base.")
    speedup_low: float | None = Field(
        default=None, description="The lower end of an 80% interval around speedup."
    )
    speedup_high: float | None = None
    realised_speedup: float = Field(
        default=1,
        description="Its estimated work so far, over that at base; with budget_watts, at the even split.",
    )
    boost_share: float = Field(default=0, description="The share of its time that it has been boosted.")
    stale: bool = Field(default=False, description="There is no fresh count.")
    stale_reason: str | None = None
    idle: bool = False
    finished: bool = False
    eligible: bool = Field(default=False, description="It could be boosted in this round.")
    reason: str = Field(default="", description="Why it is boosted or not, in words.")
    base_value: float = Field(default=0, description="Its expected utility for this round at base.")
    boost_value: float = Field(default=0, description="The same if boosted.")
    priority: float | None = Field(
        default=None, description="What the rule gains by boosting it, if that is finite."
    )
    weight: float = 1
    size: int = Field(default=1, description="Its devices. With two rungs, the boosts that it takes.")
    zones: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()
    pinned: bool | None = Field(
        default=None, description="Its processes keep to its packages. None if not named."
    )
    known: bool = Field(
        default=True,
        description="Its estimates rest on its own counted work. If not, the speed-ups are 1: not known yet.",
    )
    has_counter: bool = Field(default=True, description="It has a source of task counts.")
    cap_watts: float | None = Field(default=None, description="The cap in force, as a mean over its devices.")
    chosen_watts: float | None = Field(default=None, description="The mean cap that the rule chose.")
    lowest_watts: float | None = Field(default=None, description="The lowest cap that the rule could choose.")
    drawn_watts: float | None = Field(default=None, description="Each package's mean draw in the last round.")
    last_cap_watts: float | None = Field(default=None, description="The mean cap that drawn_watts was under.")
    curve: CurveStatus | None = Field(default=None, description="With budget_watts, except in a large fleet.")
    measured_gain: MeasuredGain | None = Field(
        default=None, description="With trial_share. None until it is known, and always without a counter."
    )
    origin: Origin = Field(
        default="config", description='A "package" has no owner, and takes part by itself.'
    )
    origin_note: str | None = Field(
        default=None, description="Why no job owns such a package, if one uses it."
    )
    parts: tuple[float, ...] = Field(default=(), description="Its part of each zone. Empty if all are whole.")
    user: str | None = Field(default=None, description="Whose job it is, if that is known.")
    neighbours: int = Field(default=0, description="The most other applications on any one of its devices.")
    standing: float | None = Field(
        default=None, description="With budget_watts, its estimated work so far over that at its fair share."
    )
    standing_low: float | None = Field(
        default=None, description="The cautious estimate of that, which is held at 1 - max_slowdown or above."
    )
    max_slowdown: float | None = None
    fair_watts: float | None = Field(default=None, description="The mean cap at its fair share.")
    limit: str | None = Field(default=None, description="The limit that held it back, other than the budget.")
    unknown_reason: str | None = Field(default=None, description="What its curve lacks, if it is not known.")
    stakes: tuple[StakeStatus, ...] = Field(
        default=(), description="If its devices form several groups. Its curve is then the largest's."
    )


class RoundRecord(FrozenModel):
    round: int
    time: str = Field(description="The wall clock, in UTC. For reading only: nothing is paced by it.")
    rule: str
    boosts: int
    boosted: tuple[str, ...]
    welfare: float = Field(description="The weighted geometric mean of realised_speedup.")
    log_nsw: float | None = Field(description="The weighted sum of the logs of accrued; None if one is zero.")
    apps: tuple[AppStatus, ...]
    welfare_known: bool = Field(default=True, description="Some application's estimates are known.")
    step_watts: float | None = Field(default=None, description="With budget_watts, the step between caps.")
    steps: int | None = Field(
        default=None, description="With budget_watts, the steps up, of one package each, that it bought."
    )
    even_watts: float | None = Field(default=None, description="With budget_watts, the even split's cap.")
    trial: TrialStatus | None = None
    groups: tuple[GroupStatus, ...] = Field(
        default=(), description="With budget_watts, except in a large fleet."
    )
    limit_steps: tuple[int, ...] = Field(
        default=(),
        description="With groups: the steps that each limit had room for. The first is the budget.",
    )
    limit_parents: tuple[int, ...] = Field(
        default=(), description="The index of the limit above each, or -1."
    )

    def as_applied(
        self, boosted: frozenset[str], cap_watts: Mapping[str, float] | None = None
    ) -> "RoundRecord":
        """This decision, with the boosts and the caps that really came into force."""
        caps = cap_watts or {}
        apps = tuple(self._as_applied(app, app.name in boosted, caps.get(app.name)) for app in self.apps)
        return self.model_copy(update={"apps": apps, "boosted": tuple(a.name for a in apps if a.boosted)})

    def _as_applied(self, app: AppStatus, boosted: bool, cap_watts: float | None) -> AppStatus:
        cap_watts = app.cap_watts if cap_watts is None else cap_watts
        if (app.boosted, app.cap_watts) == (boosted, cap_watts):
            return app
        reason = app.reason
        if self.step_watts and cap_watts is not None and app.chosen_watts is not None:
            if abs(cap_watts - app.chosen_watts) > _SAME_CAP_WATTS:
                reason = f"{app.chosen_watts:.0f} W was chosen, but is not in force"
        elif app.boosted != boosted:
            reason = (
                "its earlier boost has not been taken back" if boosted else "chosen, but its boost is held up"
            )
        return app.model_copy(update={"boosted": boosted, "cap_watts": cap_watts, "reason": reason})

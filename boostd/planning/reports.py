"""What a host reports each round.

A single host hands these over in memory. A fleet sends them through etcd as JSON, between releases too,
so a new field needs a default.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from boostd.errors import Fault

Origin = Literal["config", "http", "cgroup", "package"]
"""Where an application comes from. A "package" has no owner, and takes part by itself."""


class FrozenModel(BaseModel):
    model_config = ConfigDict(frozen=True)


class ZoneReport(FrozenModel):
    name: str
    host: str
    app: str | None = Field(description="The first of apps. With none, it stays at base.")
    cap_watts: float = Field(description="The most that its limits allow.")
    power_watts: float | None = Field(default=None, description="Measured over the last round.")
    energy_joules: float = 0
    boosted: bool = False
    over_cap: bool = Field(default=False, description="Measured power has stayed above the cap.")
    stuck_boosts: int = Field(
        default=0, description="Boosts counted against it because it cannot be lowered."
    )
    repairs: int = Field(default=0, description="Times that another writer's change was undone.")
    stuck_watts: float = Field(
        default=0, description="Watts above base counted against it because it cannot be lowered."
    )
    cap_known: bool = Field(
        default=True, description="False while its host is gone: cap_watts is then what the budget counts."
    )
    boost_watts: float | None = Field(default=None, description="The highest cap that it can be given.")
    base_watts: float | None = Field(default=None, description="Its base. None where that is its host's.")
    kind: str = Field(default="package", description='"package" or "gpu".')
    apps: tuple[str, ...] = Field(default=(), description="All the applications that run on it.")
    can_raise: bool = Field(default=True, description="Its cap can be moved.")
    cap_joules: float = Field(default=0, description="Its cap times the time, since the daemon started.")
    drawn_joules: float | None = Field(
        default=None, description="Its draw, added up likewise. None while the draw is not known."
    )


class AppReport(FrozenModel):
    name: str
    zones: tuple[str, ...]
    weight: float = 1
    tasks: float = 0
    run_tasks: float = 0
    stale_reason: str | None = None
    busy: bool | None = None
    finished: bool = False
    can_boost: bool = True
    boosted_seconds: float = 0
    """Since the host's session began, so that a missed report loses nothing."""
    profile: str | None = None
    """A digest that names its profile."""
    pinned: bool | None = None
    has_counter: bool = True
    min_watts: float | None = None
    max_watts: float | None = None
    cap_watts: float | None = None
    """In force now. This and the next two are means over its packages."""
    cap_joules: float = 0
    """The cap times the time, added up like `boosted_seconds`."""
    drawn_joules: float | None = None
    """Added up likewise. None while a package's draw is not known."""
    origin: Origin = "config"
    origin_note: str | None = None
    parts: tuple[float, ...] = ()
    """Its part of each of `zones`, from 0 to 1. Empty where it has them all whole."""
    weight_per_size: bool = False
    """`weight` multiplies the default weight, which is its size. Otherwise it is the whole weight."""
    max_slowdown: float | None = None
    identity: str | None = None
    """Tells a job from an earlier one of the same name on this host."""
    counts_add: bool = False
    """Each host counts only its own ranks, so the hosts' counts add up."""
    user: str | None = None


class HostReport(FrozenModel):
    host: str
    session: str
    """Differs for each start of the daemon. Clocks compare only within one session."""
    clock_seconds: float
    apps: tuple[AppReport, ...]
    zones: tuple[ZoneReport, ...]
    faults: tuple[Fault, ...] = ()
    simulated: bool = False
    base_watts: float | None = None
    boost_watts: float | None = None
    """None for both from a release in which every host had the fleet's levels."""
    watch_only: bool = False
    """It writes no cap."""
    meter_watts: dict[str, float] = Field(default_factory=dict)
    """By the name of the limit whose meter it read."""

    def base_of(self, zone: ZoneReport) -> float:
        return zone.base_watts or self.base_watts or 0


class JobLeftOut(FrozenModel):
    """A cgroup that matches a pattern, but is not an application."""

    name: str
    reason: str

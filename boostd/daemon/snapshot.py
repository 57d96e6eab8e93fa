"""One frozen picture of the daemon, which the API only renders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from pydantic import Field

from boostd import __version__
from boostd.daemon.config.keys import Config
from boostd.errors import Fault
from boostd.fleet.records import FleetStatus, FleetView
from boostd.planning.cuts import Cut
from boostd.planning.limit_status import LimitStatus
from boostd.planning.reports import FrozenModel, HostReport, JobLeftOut, ZoneReport
from boostd.planning.rounds.app_status import undecided_status
from boostd.planning.statuses import AppStatus, RoundRecord, TrialStatus

_BUCKET_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, float("inf"))


class Status(FrozenModel):
    version: str = __version__
    round: int
    rule: str
    utility: str
    round_seconds: float
    backend: str
    simulated: bool = Field(description="The zones are simulated: no hardware is capped or measured.")
    dry_run: bool = Field(description="Nothing is written. `boosted` is what would be.")
    boosted: tuple[str, ...]
    boosts: int = Field(description="With two rungs, those that the budget in force pays for. Or else 0.")
    base_watts: float = Field(description="The lowest base among this host's devices.")
    boost_watts: float = Field(description="The highest cap that any of them can be given.")
    budget_watts: float = Field(description="The budget in force.")
    cap_watts: float = Field(description="The sum of the managed packages' caps.")
    power_watts: float | None = Field(description="The sum of their measured power.")
    welfare: float = Field(description="The weighted geometric mean of realised_speedup. 1 is no gain.")
    log_nsw: float | None
    apps: tuple[AppStatus, ...]
    zones: tuple[ZoneReport, ...]
    faults: tuple[Fault, ...]
    fleet: FleetStatus | None = None
    welfare_known: bool = Field(default=True, description="If not, no counted work shows a gain yet.")
    step_watts: float | None = Field(default=None, description="With budget_watts, the step between caps.")
    even_watts: float | None = Field(default=None, description="With budget_watts, the even split's cap.")
    target_budget_watts: float | None = Field(
        default=None, description="What was asked for: below the budget in force while a cut is held up."
    )
    configured_budget_watts: float | None = None
    budget_ends_at: str | None = Field(default=None, description="When a cut for a time ends, in UTC.")
    budget_blocked_by: tuple[str, ...] = Field(default=(), description="The hosts that hold a cut up.")
    trial: TrialStatus | None = Field(default=None, description="With trial_share, the measured gain.")
    jobs_left_out: tuple[JobLeftOut, ...] = Field(
        default=(), description="This host's cgroups that match but are not applications; at most 50."
    )
    limits: tuple[LimitStatus, ...] = Field(default=(), description="The budget, and the limits under it.")
    cuts: tuple[Cut, ...] = Field(default=(), description="With the schedule's windows that are in force.")
    session: str = Field(default="", description="Differs for each start of the daemon that answered.")
    watch_only: bool = Field(default=False, description="No cap is written, so no limit is held.")


class CutAnswer(Status):
    ended_cuts: tuple[Cut, ...] = Field(default=(), description="Those that the request replaced or undid.")


@dataclass(frozen=True)
class Histogram:
    buckets: Mapping[float, int] = field(default_factory=lambda: dict.fromkeys(_BUCKET_SECONDS, 0))
    """How many samples were at most each bound."""
    total: float = 0

    def with_sample(self, seconds: float) -> Self:
        buckets = {bound: samples + (seconds <= bound) for bound, samples in self.buckets.items()}
        return replace(self, buckets=buckets, total=self.total + seconds)


@dataclass(frozen=True)
class Timing:
    """Of this process's own rounds."""

    rounds: int = 0
    finished_at: float = 0
    duration: Histogram = field(default_factory=Histogram)
    lateness: Histogram = field(default_factory=Histogram)


@dataclass(frozen=True, eq=False)
class Snapshot:
    status: Status
    record: RoundRecord | None
    local: HostReport
    """This host alone, as it is now. In a fleet, `status` is the leader's view."""
    local_faults: Sequence[Fault]
    errors: Mapping[str, int]
    timing: Timing
    stall_seconds: float
    """With no finished round for this long, the loop has stalled."""
    caps_in_force: bool
    reload_refused: bool = False
    app_joules: Mapping[str, float] = field(default_factory=dict)
    """What each application has used on this host."""


def build_status(
    config: Config,
    local: HostReport,
    record: RoundRecord | None,
    fleet: tuple[FleetStatus, FleetView | None] | None,
    faults: Sequence[Fault],
    dry_run: bool,
    limits: Sequence[LimitStatus],
    cuts: Sequence[Cut],
    jobs_left_out: tuple[JobLeftOut, ...] = (),
) -> Status:
    fleet_status, view = fleet or (None, None)
    in_touch = bool(fleet_status and fleet_status.connected and view)
    apps = _apps(local, record, own_caps_only=not in_touch)
    zones = _zones(local, view, in_touch)
    if view:
        faults = [*faults, *(f for f in view.faults if f.subject.partition(": ")[0] != local.host)]
    measured = [zone.power_watts for zone in zones if zone.power_watts is not None]
    cap_watts = sum(zone.cap_watts for zone in zones)
    power_watts = sum(measured) if measured else None
    if fleet_status and fleet_status.partial:
        summary = fleet_status.summary
        cap_watts, power_watts = summary.cap_watts, summary.power_watts
    # A fleet's terms hold where this host's config differs.
    settings = fleet_status.terms.settings if fleet_status and fleet_status.terms else config.settings
    budget = limits[0]
    above_bases_watts = settings.mode.budget_watts(0) - (budget.configured_watts - budget.in_force_watts)
    return Status(
        round=record.round if record else 0,
        rule=settings.rule,
        utility=settings.utility,
        round_seconds=settings.round_seconds,
        backend=config.power.backend,
        simulated=local.simulated,
        dry_run=dry_run,
        boosted=tuple(app.name for app in apps if app.boosted),
        boosts=settings.mode.boosts(above_bases_watts),
        base_watts=min(map(local.base_of, local.zones), default=config.power.base_watts),
        boost_watts=max((zone.boost_watts or 0 for zone in local.zones), default=0)
        or config.power.boost_watts,
        budget_watts=budget.in_force_watts,
        cap_watts=cap_watts,
        power_watts=power_watts,
        welfare=record.welfare if record else 1,
        log_nsw=record.log_nsw if record else None,
        apps=apps,
        zones=zones,
        faults=tuple(sorted(faults, key=lambda fault: fault.severity)),
        fleet=fleet_status,
        welfare_known=bool(record and record.welfare_known),
        step_watts=settings.step_watts if settings.mode.has_ladders else None,
        even_watts=record.even_watts if record else None,
        target_budget_watts=budget.target_watts,
        configured_budget_watts=budget.configured_watts,
        budget_ends_at=budget.ends_at,
        budget_blocked_by=budget.blocked_by,
        trial=record.trial if record else None,
        jobs_left_out=jobs_left_out,
        limits=tuple(one.model_copy(update={"held": None}) if dry_run else one for one in limits),
        cuts=tuple(cuts),
        watch_only=local.watch_only,
        session=local.session,
    )


def _zones(local: HostReport, view: FleetView | None, in_touch: bool) -> tuple[ZoneReport, ...]:
    """The leader's view is of one instant. This host's own zones stand in only if it is missing or old."""
    theirs = view.zones if view else ()
    if in_touch and any(zone.host == local.host for zone in theirs):
        return theirs
    return (*(zone for zone in theirs if zone.host != local.host), *local.zones)


def _apps(local: HostReport, record: RoundRecord | None, *, own_caps_only: bool) -> tuple[AppStatus, ...]:
    """The last decision's applications, less those that have left this host since, plus those that came."""
    if record and own_caps_only:
        elsewhere = (app.name for app in record.apps if app.boosted and local.host not in app.hosts)
        raised = {zone.name for zone in local.zones if zone.boosted}
        record = record.as_applied(
            frozenset([*elsewhere, *(app.name for app in local.apps if raised.intersection(app.zones))]),
            {app.name: app.cap_watts for app in local.apps if app.cap_watts},
        )
    here = {app.name: app for app in local.apps}
    apps = {
        app.name: app
        for app in (record.apps if record else ())
        if app.name in here or app.hosts != (local.host,)
    }
    newcomers = (undecided_status(local.host, app) for name, app in here.items() if name not in apps)
    return (*apps.values(), *newcomers)

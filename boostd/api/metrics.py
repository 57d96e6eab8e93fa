"""A snapshot as Prometheus metrics. A host exports only its own packages and applications."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from boostd.daemon.snapshot import Histogram, Snapshot, Status
from boostd.planning.reports import AppReport

# Each row: the metric's name, the field that holds its value, and its help.
_ZONE = (
    ("cap_watts", "cap_watts", "The most that the package's limits allow."),
    ("power_watts", "power_watts", "Power measured over the last round."),
    ("energy_joules_total", "energy_joules", "Energy measured since the start."),
    ("boosted", "boosted", "1 while its cap is above base."),
    ("over_cap", "over_cap", "1 while measured power stays above the cap."),
    ("stuck_boosts", "stuck_boosts", "Boosts counted against a package that cannot be lowered."),
    ("stuck_watts", "stuck_watts", "Watts above base counted against a package that cannot be lowered."),
    ("repairs_total", "repairs", "Times that another writer's change was undone."),
)
_APP_HERE = (
    ("tasks_total", "tasks", "Tasks completed."),
    ("boosted_seconds_total", "boosted_seconds", "Time spent above base."),
    ("cap_watts", "cap_watts", "The cap in force on each of its packages."),
)
_APP = (
    ("boosted", "boosted", "1 while its cap is above base."),
    ("chosen_watts", "chosen_watts", "The cap that the rule chose for each of its packages."),
    ("known", "known", "1 once its estimates rest on its own counted work."),
    ("has_source", "has_counter", "1 if it has a source of task counts."),
    ("boost_share_ratio", "boost_share", "The share of its time that it has been boosted."),
    ("stale", "stale", "1 while its source gives no fresh count."),
    ("idle", "idle", "1 while it makes no progress."),
    ("eligible", "eligible", "1 while its cap may be raised."),
    ("pinned", "pinned", "1 while its named processes keep to its packages."),
    ("weight", "weight", "Its Cobb-Douglas exponent."),
    ("standing_ratio", "standing", "Its estimated work so far, over that at its fair share."),
)
# Of this host's devices alone, so that a sum over hosts counts nothing twice.
_APP_PART = (
    ("drawn_watts", "drawn_watts", "Its devices' mean draw here in the last round."),
    ("packages", "devices", "Its devices here. A shared one counts as its part."),
)
# What follows would rest on a prior alone until work has been counted, and has no sample until then.
_APP_ACCOUNT = (("accrued_utility", "accrued", "Utility so far, after the half-life."),)
_APP_ESTIMATES = (
    ("speedup_ratio", "speedup", "Estimated pace at its highest cap, over the pace at its lowest."),
    ("speedup_low_ratio", "speedup_low", "The lower end of the estimate's 80% interval."),
    ("speedup_high_ratio", "speedup_high", "The upper end of the estimate's 80% interval."),
    ("realised_speedup_ratio", "realised_speedup", "Estimated work, over that at base or the even split."),
)
_WELFARE = (("welfare_ratio", "welfare", "The weighted geometric mean of the estimated gains."),)
_LOG_WELFARE = (("log_nash_welfare", "log_nsw", "The weighted sum of the logs of accrued utility."),)
_STATUS = (
    ("budget_watts", "budget_watts", "What the caps may add up to. In a fleet, for the whole fleet."),
    ("budget_target_watts", "target_budget_watts", "The budget that was asked for."),
    ("budget_configured_watts", "configured_budget_watts", "The config's budget."),
    ("base_watts", "base_watts", "The lowest cap."),
    ("boost_watts", "boost_watts", "The highest cap."),
    ("step_watts", "step_watts", "With budget_watts, the step between caps."),
    ("even_watts", "even_watts", "With budget_watts, the even split's cap."),
    ("boosts", "boosts", "With two rungs, the boosts in the budget."),
    ("round", "round", "The number of the latest decision."),
    ("round_interval_seconds", "round_seconds", "The configured length of a round."),
    ("welfare_known", "welfare_known", "1 once some application's gain rests on counted work."),
    ("watch_only", "watch_only", "1 if no cap is written."),
    ("simulated", "simulated", "1 if the zones are simulated and no hardware is capped."),
)
_TRIAL = (("trial_on_baseline", "on_baseline", "1 while the trial has the caps on the baseline."),)
_MEASURED = (
    ("measured_gain_ratio", "ratio", "Counted pace under the rule, over that under the baseline."),
    ("measured_gain_low_ratio", "low", "The lower end of the measured gain's 90% interval."),
    ("measured_gain_high_ratio", "high", "The upper end of the measured gain's 90% interval."),
)
_TOTALS = (
    ("caps_watts", "cap_watts", "The sum of the caps under the budget."),
    ("power_watts", "power_watts", "The sum of the power measured under the budget."),
)
_LIMIT = (
    ("ceiling_watts", "in_force_watts", "What is in force for the limit."),
    ("target_watts", "target_watts", "What was asked for: the config's, or the lowest cut."),
    ("configured_watts", "configured_watts", "The config's."),
    ("other_watts", "other_watts", "The allowance for all that boostd does not cap."),
    ("caps_watts", "cap_watts", "The sum of the caps under it."),
    ("power_watts", "power_watts", "The sum of the power measured on the devices under it."),
    ("meter_watts", "meter_watts", "Its meter's reading."),
    ("peak_watts", "peak_watts", "Its meter's highest reading; with none, that of the draw and other_watts."),
    ("held", "held", "1 while the caps and the allowance fit its target. No sample if that is not known."),
    ("rounds_measured_total", "rounds_measured", "Rounds in which its draw was known."),
    ("rounds_over_total", "rounds_over", "Those in which the draw was above its target."),
)
_FLEET = (
    ("hosts", "hosts", "Hosts that have joined and are not forgotten."),
    ("hosts_present", "hosts_present", "Hosts with a live lease."),
    ("packages", "packages", "Managed packages in the fleet."),
    ("tokens", "tokens", "Boost tokens that are out."),
    ("tokens_stranded", "tokens_stranded", "Tokens held by hosts that are gone."),
    ("leader_work_seconds", "work_seconds", "The leader's work in its last round."),
)


@dataclass
class _PartHere:
    name: str
    devices: float
    drawn_watts: float | None

    @classmethod
    def of(cls, app: AppReport, drawn_watts: Mapping[str, float | None]) -> "_PartHere":
        parts = dict(zip(app.zones, app.parts or repeat(1.0), strict=False))
        known = [part * watts for zone, part in parts.items() if (watts := drawn_watts.get(zone)) is not None]
        devices = sum(parts.values())
        return cls(app.name, devices, sum(known) / devices if devices and len(known) == len(parts) else None)


@dataclass
class _Ready(Collector):
    families: Callable[[], Iterable[Metric]]

    def collect(self) -> Iterable[Metric]:
        return self.families()


def render(snapshot: Snapshot) -> bytes:
    return generate_latest(_Ready(lambda: _families(snapshot)))


def render_liveness(age_seconds: float, turning: bool) -> bytes:
    """Apart from the rest, because it must go on changing when no more snapshots come."""
    families = (
        GaugeMetricFamily("boostd_last_round_age_seconds", "Time since a round last finished.", age_seconds),
        GaugeMetricFamily("boostd_loop_turning", "1 while rounds finish on time.", turning),
    )
    return generate_latest(_Ready(lambda: families))


def _families(snapshot: Snapshot) -> Iterator[Metric]:
    status, local = snapshot.status, snapshot.local
    info = GaugeMetricFamily("boostd_info", "What runs.", labels=["version", "rule", "backend"])
    info.add_metric([status.version, status.rule, status.backend], 1)
    yield info
    yield from _table("boostd_", _STATUS, None, [status])
    yield from _budget(snapshot)
    yield from _table("boostd_zone_", _ZONE, "zone", local.zones)
    yield from _apps(snapshot)
    yield from _welfare(status)
    in_use = sum(zone.boosted + zone.stuck_boosts for zone in local.zones)
    yield GaugeMetricFamily("boostd_boosts_in_use", "Boosts in force or stuck on this host.", in_use)
    yield GaugeMetricFamily("boostd_caps_in_force", "1 while every cap is verified.", snapshot.caps_in_force)
    yield CounterMetricFamily(
        "boostd_rounds_total", "Rounds that this process finished.", snapshot.timing.rounds
    )
    yield _histogram("boostd_round_duration_seconds", "From reading to recording.", snapshot.timing.duration)
    yield _histogram("boostd_round_lateness_seconds", "How late rounds start.", snapshot.timing.lateness)
    yield from _troubles(snapshot)
    if fleet := status.fleet:
        yield from _table("boostd_fleet_", _FLEET, None, [fleet.summary])
        yield GaugeMetricFamily("boostd_fleet_connected", "1 while this host holds a lease.", fleet.connected)
        yield GaugeMetricFamily("boostd_fleet_leader", "1 while this host leads.", fleet.leader == fleet.host)


def _apps(snapshot: Snapshot) -> Iterator[Metric]:
    here = {app.name for app in snapshot.local.apps}
    apps = [app for app in snapshot.status.apps if app.name in here]
    yield from _table("boostd_app_", _APP_HERE, "app", snapshot.local.apps)
    energy = CounterMetricFamily("boostd_app_energy_joules_total", "Its share of the energy.", labels=["app"])
    for name, joules in snapshot.app_joules.items():
        energy.add_metric([name], joules)
    yield energy
    yield from _table("boostd_app_", _APP, "app", apps)
    drawn_watts = {zone.name: zone.power_watts for zone in snapshot.local.zones}
    yield from _table(
        "boostd_app_", _APP_PART, "app", [_PartHere.of(a, drawn_watts) for a in snapshot.local.apps]
    )
    yield from _table("boostd_app_", _APP_ACCOUNT, "app", [a for a in apps if a.tasks or not a.accrued])
    yield from _table("boostd_app_", _APP_ESTIMATES, "app", [app for app in apps if app.known])
    yield from _table("boostd_app_", _MEASURED, "app", apps, part="measured_gain")


def _welfare(status: Status) -> Iterator[Metric]:
    yield from _table("boostd_", _WELFARE, None, [status] if status.welfare_known else [])
    all_counted = all(app.tasks for app in status.apps)
    yield from _table("boostd_", _LOG_WELFARE, None, [status] if all_counted else [])
    yield from _table("boostd_", _TRIAL, None, [status], part="trial")
    yield from _table("boostd_", _MEASURED, None, [status.trial] if status.trial else [], part="gain")


def _budget(snapshot: Snapshot) -> Iterator[Metric]:
    status, fleet = snapshot.status, snapshot.status.fleet
    info = GaugeMetricFamily("boostd_budget_info", "The fleet's name, or a lone host's.", labels=["budget"])
    info.add_metric([fleet.name if fleet else snapshot.local.host], 1)
    yield info
    # Hosts are scraped at different moments, so a sum over them would count a moving boost twice.
    is_planning = not fleet or fleet.leader == fleet.host
    if is_planning:
        yield from _table("boostd_budget_", _TOTALS, None, [status])
    hosts = (snapshot.local.host, *([""] if is_planning else []))
    limits = [limit for limit in status.limits if limit.name.partition("/")[2] in hosts]
    yield from _table("boostd_limit_", _LIMIT, "limit", limits)
    cuts = GaugeMetricFamily(
        "boostd_limit_cut_info", "The cut or window that binds.", labels=["limit", "cut"]
    )
    for limit in limits:
        if limit.cut:
            cuts.add_metric([limit.name, limit.cut], 1)
    yield cuts


def _troubles(snapshot: Snapshot) -> Iterator[Metric]:
    errors = CounterMetricFamily("boostd_errors_total", "Failed reads, writes and saves.", labels=["kind"])
    for kind, total in snapshot.errors.items():
        errors.add_metric([kind], total)
    yield errors
    faults = GaugeMetricFamily("boostd_faults", "This host's open faults.", labels=["severity"])
    severities = Counter(fault.severity for fault in snapshot.local_faults)
    faults.add_metric(["error"], severities["error"])
    faults.add_metric(["warning"], severities["warning"])
    yield faults
    refused = snapshot.reload_refused
    yield GaugeMetricFamily("boostd_reload_refused", "1 while the last reload stands refused.", refused)


def _table(
    prefix: str,
    rows: Iterable[tuple[str, str, str]],
    label: str | None,
    records: Iterable[object],
    part: str | None = None,
) -> Iterator[Metric]:
    """The values are in each record, or in its field `part`. What is None has no sample."""
    for name, field, help_text in rows:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(prefix + name, help_text, labels=[label] if label else [])
        for record in records:
            source = getattr(record, part) if part else record
            if source is not None and (value := getattr(source, field)) is not None:
                family.add_metric([vars(record)["name"]] if label else [], value)
        yield family


def _histogram(name: str, help_text: str, histogram: Histogram) -> Metric:
    buckets = [(floatToGoString(bound), samples) for bound, samples in histogram.buckets.items()]  # type: ignore[no-untyped-call]
    return HistogramMetricFamily(name, help_text, buckets, histogram.total)

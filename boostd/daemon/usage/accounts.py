"""Turns each round's report into changes to the usage records. No I/O and no clock."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from boostd.daemon.usage.division import DeviceUse, by_device, divide_energy
from boostd.daemon.usage.records import Amounts, Changes, MeterReadings, UsageRecord, parts_by_day
from boostd.jobs.job import Job
from boostd.planning.reports import AppReport, HostReport, ZoneReport

# Packages that a cap holds back have been measured at 94% of it, give or take 5.
_HELD_PART_OF_CAP = 0.9
# A job that does less than this is asleep, and loses nothing to a cap.
_BUSY_CORES = 0.05
# No device draws more, so a counter cannot have gone all the way round in less than its range over this.
_MOST_WATTS = 1000

Counters = Mapping[str, tuple[float | None, float | None]]
"""Each device's own count of joules, if it has one, and the count at which that wraps, if it does."""


@dataclass(frozen=True)
class UsageFacts:
    """Of one round."""

    time: float
    """By the wall clock."""
    report: HostReport
    jobs: Sequence[Job]
    """All that exist, whether they take part or not."""
    work_ratios: Mapping[str, float]
    """By application, where known."""
    counters: Counters


class Accounts:
    def __init__(
        self, open_records: Iterable[tuple[UsageRecord, float]], meters: MeterReadings, boot_id: str
    ) -> None:
        """From the ledger: each open record with its joules so far, and the meters as they last stood."""
        self._open: dict[str, UsageRecord] = {}
        self._joules: dict[str, float] = {}
        for record, joules in open_records:
            self._open[record.key], self._joules[record.key] = record, joules
        self._boot_id = boot_id
        self._meters = meters if meters.boot_id == boot_id else MeterReadings()
        self._before: HostReport | None = None
        self._last_id = 0

    def joules_of(self, app: AppReport) -> float:
        return self._joules.get(_key(app), 0)

    def note(self, facts: UsageFacts) -> Changes:
        before, report = self._before, facts.report
        jobs = {job.identity: job for job in facts.jobs}
        apps = {_key(app): app for app in report.apps if app.origin != "package"}
        seconds = report.clock_seconds - before.clock_seconds if before else 0
        cpu_seconds = self._cpu_seconds(apps, jobs)
        uses = {key: _uses(app, jobs.get(key), cpu_seconds.get(key)) for key, app in apps.items()}
        # One that has just left ran for some of the time, and has no other round to be charged in.
        for left in before.apps if before else ():
            if _key(left) not in apps and _key(left) in self._open:
                uses[_key(left)] = {zone: DeviceUse(part / 2) for zone, part in _parts(left)}

        for key in apps:
            self._open_record(key, apps[key].name, facts.time, is_job=True)
        joules = self._divide(facts, by_device(uses))
        held = self._held_devices(report)
        counted_from = facts.time - seconds if before else self._meters.time or facts.time
        days = list(parts_by_day(counted_from, facts.time))
        readings = {name: count for name, (count, _) in facts.counters.items() if count is not None}
        changes = Changes(meters=MeterReadings(self._boot_id, facts.time, readings))
        devices = {_device_key(zone) for zone in report.zones}
        for key, record in list(self._open.items()):
            app, job = apps.get(key), jobs.get(key)
            is_held = app and any(zone in held and _is_busy(job, zone) for zone in app.zones)
            amounts = Amounts(joules.get(key, 0), seconds if is_held else 0, cpu_seconds.get(key, 0))
            for day, part in days if any(amounts) else ():
                changes.charge(record.id, day, amounts, part)
            self._joules[key] = self._joules.get(key, 0) + amounts.joules
            if app or job or key in devices:
                changes.records[record.id] = self._open[key] = _updated(record, app, job, facts)
            else:
                changes.records[record.id] = record._replace(is_open=False, is_running=False)
                del self._open[key], self._joules[key]
        self._before, self._meters = report, changes.meters
        return changes

    def _open_record(self, key: str, name: str, time: float, *, is_job: bool) -> None:
        if key not in self._open:
            self._last_id = max(self._last_id + 1, int(time * 1e6))
            self._open[key] = UsageRecord(self._last_id, key, name, None, is_job, time)

    def _cpu_seconds(self, apps: Iterable[str], jobs: Mapping[str, Job]) -> dict[str, float]:
        """Since each job was last seen, or else since it started."""
        spent = {}
        for key in apps:
            if key in jobs and (total := jobs[key].cpu_use.total_seconds) is not None:
                if key in self._open:
                    spent[key] = max(0, total - (self._open[key].cpu_reading or 0))
                elif self._meters.time:  # or else it ran before any meter was read
                    spent[key] = total
        return spent

    def _divide(self, facts: UsageFacts, present: Mapping[str, Mapping[str, DeviceUse]]) -> dict[str, float]:
        before = {zone.name: zone.energy_joules for zone in self._before.zones} if self._before else {}
        joules: dict[str, float] = {}
        for zone in facts.report.zones:
            # The daemon's meter follows a counter through long rounds, but not through its own restart.
            drawn = max(zone.energy_joules - before.get(zone.name, 0), self._counted_joules(zone.name, facts))
            if zone.name in present:
                for key, share in divide_energy(drawn, present[zone.name]).items():
                    joules[key] = joules.get(key, 0) + share
            elif drawn:
                self._open_record(_device_key(zone), f"no job on {zone.name}", facts.time, is_job=False)
                joules[_device_key(zone)] = drawn
        return joules

    def _counted_joules(self, device: str, facts: UsageFacts) -> float:
        """By the device's own counter. 0 where that may have been reset, or wrapped more than it shows."""
        last = self._meters
        count, wraps_at = facts.counters.get(device, (None, None))
        if count is None or device not in last.joules:
            return 0
        most_joules = _MOST_WATTS * max(1, facts.time - last.time)
        joules = (count - last.joules[device]) % wraps_at if wraps_at else count - last.joules[device]
        return (
            joules if 0 <= joules <= most_joules and (not wraps_at or most_joules < joules + wraps_at) else 0
        )

    def _held_devices(self, report: HostReport) -> set[str]:
        before = {zone.name: zone for zone in self._before.zones} if self._before else {}
        return {
            zone.name
            for zone in report.zones
            if not report.watch_only
            and (old := before.get(zone.name))
            and zone.energy_joules - old.energy_joules
            >= _HELD_PART_OF_CAP * (zone.cap_joules - old.cap_joules)
            > 0
        }


def _key(app: AppReport) -> str:
    return app.identity or f"app {app.name}"


def _device_key(zone: ZoneReport) -> str:
    return f"device {zone.name}"


def _parts(app: AppReport) -> Iterable[tuple[str, float]]:
    return zip(app.zones, app.parts or [1.0] * len(app.zones), strict=True)


def _uses(app: AppReport, job: Job | None, cpu_seconds: float | None) -> dict[str, DeviceUse]:
    spread = job.cpu_use.spread if job else {}
    return {
        zone: DeviceUse(
            part, cpu_seconds * spread[zone] if cpu_seconds is not None and zone in spread else None
        )
        for zone, part in _parts(app)
    }


def _is_busy(job: Job | None, zone: str) -> bool:
    if job is None or job.cpu_use.busy_cores is None or zone not in job.cpu_use.spread:
        return True
    return job.cpu_use.busy_cores * job.cpu_use.spread[zone] >= _BUSY_CORES


def _updated(record: UsageRecord, app: AppReport | None, job: Job | None, facts: UsageFacts) -> UsageRecord:
    if app is None and job and job.state == "empty":  # a scheduler may leave an ended job's cgroup behind
        return record._replace(is_running=False)
    record = record._replace(last_seen=facts.time, is_running=True)
    if app is None:
        return record
    return record._replace(
        # Only root's processes may be left of a job as it ends.
        user=app.user or record.user if record.user in (None, "root") else record.user,
        work_ratio=facts.work_ratios.get(app.name, record.work_ratio),
        cpu_reading=job.cpu_use.total_seconds if job else None,
    )

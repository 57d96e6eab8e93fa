"""Which jobs take part on which devices, and which devices take part by themselves. A pure function."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from boostd.daemon.config.keys import AppConfig, Config, ProgressConfig
from boostd.daemon.config.values import MAX_NAME_CHARACTERS, checked_name
from boostd.daemon.discovery.machine import Machine
from boostd.daemon.host.apps import Entry
from boostd.errors import Fault
from boostd.jobs.job import Job
from boostd.jobs.names import mark
from boostd.planning.reports import JobLeftOut
from boostd.words import counted, listed

MAX_JOBS = 1024
_MOST_LEFT_OUT = 50
_NOT_RUNNING = {"suspended": "it is suspended", "empty": "it has no process"}
_TOO_MANY = f"a host takes at most {MAX_JOBS:,} jobs"


@dataclass(frozen=True)
class Found:
    entries: Sequence[Entry] = ()
    left_out: tuple[JobLeftOut, ...] = ()
    identities: frozenset[str] = frozenset()
    """Of every job that still exists, whether it takes part or not."""
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class _Place:
    """The devices that a job takes part on, or why there is none."""

    zones: Sequence[str] = ()
    reason: str = ""


def find_apps(config: Config, named: Sequence[Entry], machine: Machine) -> Found:
    """An application that is named in the config or over HTTP keeps its name, and what it does not share."""
    shares = config.power.budget_watts is not None
    kept = {zone: entry.name for entry in named if not entry.config.shared for zone in entry.config.zones}
    device_names = {zone: _device_name(config, zone) for zone in (*machine.packages, *machine.gpus)}
    names = _job_names(machine.jobs, {*(entry.name for entry in named), *device_names.values()})
    # A look that was made under the config before a reload may speak of a table that has gone.
    jobs = [job for job in machine.jobs if job.search_number < len(config.discover)]
    running = sorted((job for job in jobs if job.state == "running"), key=lambda job: job.running_since)
    admitted, extra = running[:MAX_JOBS], running[MAX_JOBS:]
    places = {job.folder: _Place(reason=_NOT_RUNNING.get(job.state, _TOO_MANY)) for job in jobs}
    for job in admitted:
        places[job.folder] = (
            _where_it_runs(job, kept) if shares else _owned(job, running, kept, names, machine)
        )

    entries = [
        _job_entry(config, job, names[job.folder], zones)
        for job in jobs
        if (zones := places[job.folder].zones)
    ]
    if shares:  # with two rungs, what has no counter can have no boost
        entries += _by_themselves(config, device_names, [*named, *entries], extra, machine)
    left_out = sorted(
        (job for job in jobs if not places[job.folder].zones), key=lambda job: job.state == "empty"
    )
    return Found(
        entries,
        tuple(
            JobLeftOut(name=names[job.folder], reason=places[job.folder].reason)
            for job in left_out[:_MOST_LEFT_OUT]
        ),
        frozenset(job.identity for job in jobs),
        tuple(_too_many(extra)),
    )


def _where_it_runs(job: Job, kept: Mapping[str, str]) -> _Place:
    devices = [*job.packages, *job.gpus]
    causes = [f'app "{kept[zone]}" owns {zone}' for zone in devices if zone in kept]
    return _place([zone for zone in devices if zone not in kept], causes)


def _owned(
    job: Job, running: Sequence[Job], kept: Mapping[str, str], names: Mapping[str, str], machine: Machine
) -> _Place:
    """A boost is one job's, so with two rungs a job has the packages that it covers wholly and alone."""
    if not job.cpuset:
        return _Place(reason="its cgroup has no cpuset, so it may run on any package")
    zones, causes = [], []
    for zone, cpus in machine.packages.items():
        if not job.cpuset & cpus:
            continue
        if zone in kept:
            causes.append(f'app "{kept[zone]}" owns {zone}')
        elif len(users := sorted(one.folder for one in running if one.cpuset & cpus)) > 1:
            causes.append(f"{listed([names[folder] for folder in users])} share {zone}")
        elif job.cpuset & cpus != cpus:
            causes.append(f"{names[job.folder]} covers only part of {zone}")
        else:
            zones.append(zone)
    return _place(zones, causes)


def _place(zones: Sequence[str], causes: Sequence[str]) -> _Place:
    return _Place(zones, "; ".join(causes) or "none of its CPUs is in a known package")


def _job_entry(config: Config, job: Job, name: str, zones: Sequence[str]) -> Entry:
    table, shares = config.discover[job.search_number], config.power.budget_watts is not None
    app = AppConfig(
        name=name,
        zones=list(zones),
        shared=shares,
        weight=table.weight,
        min_watts=table.min_watts,
        max_watts=table.max_watts,
        max_slowdown=table.max_slowdown,
        progress=ProgressConfig(push=True, stale_seconds=table.stale_seconds),
    )
    return Entry(
        app, origin="cgroup", cgroup=job.folder, identity=job.identity, user=job.user, weight_per_size=shares
    )


def _by_themselves(
    config: Config, names: Mapping[str, str], entries: Sequence[Entry], extra: Sequence[Job], machine: Machine
) -> Iterator[Entry]:
    taken = {zone for entry in entries for zone in entry.config.zones}
    of_extra_jobs = {zone for job in extra for zone in (*job.packages, *job.gpus)}
    for zone, name in names.items():
        wanted = config.power.gpus if zone in machine.gpus else config.power.packages
        if zone not in taken and (zone in of_extra_jobs or wanted == "all"):
            note = _TOO_MANY if zone in of_extra_jobs else None
            yield Entry(
                AppConfig(name=name, zones=[zone]), origin="package", origin_note=note, weight_per_size=True
            )


def _too_many(extra: Sequence[Job]) -> Iterator[Fault]:
    if extra:
        message = (
            f"{_TOO_MANY}, so it leaves out the newest {counted(len(extra), 'job')}. Match fewer cgroups."
        )
        yield Fault("discover", "discover", message, "warning")


def _device_name(config: Config, zone: str) -> str:
    """In a fleet, one name is one application, and every host has a package-0."""
    return _usable_name(f"{config.fleet.host}:{zone}") if config.fleet else zone


def _job_names(jobs: Sequence[Job], taken: set[str]) -> dict[str, str]:
    names = {}
    for job in sorted(jobs, key=lambda job: job.state == "empty"):
        name = _usable_name(job.name)
        names[job.folder] = name = _marked(name, job.folder) if name in taken else name
        taken.add(name)
    return names


def _usable_name(text: str) -> str:
    try:
        return checked_name(text)
    except ValueError:
        return _marked("".join(one if "!" <= one <= "~" else "_" for one in text), text)


def _marked(name: str, text: str) -> str:
    ending = mark(text)
    return name[: MAX_NAME_CHARACTERS - len(ending)] + ending

"""Which job owns which package, and which packages take part by themselves. A pure function."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from boostd.daemon.config.keys import MAX_APPS, AppConfig, Config, ProgressConfig
from boostd.daemon.config.values import MAX_NAME_CHARACTERS, checked_name
from boostd.daemon.discovery.cgroups import Job
from boostd.daemon.host.apps import Entry
from boostd.planning.reports import JobLeftOut
from boostd.words import listed

_MOST_LEFT_OUT = 50
_NOT_RUNNING = {
    "suspended": "it is suspended",
    "empty": "it has no process",
    "unpinned": "its cgroup has no cpuset, so it may run on any package",
}


@dataclass(frozen=True)
class Machine:
    """One look at the machine."""

    packages: Mapping[str, int] = field(default_factory=dict)
    """Each package that can be capped, and its CPUs as bits."""
    jobs: Sequence[Job] = ()


@dataclass(frozen=True)
class Found:
    entries: Sequence[Entry] = ()
    left_out: tuple[JobLeftOut, ...] = ()


def find_apps(config: Config, named: Sequence[Entry], machine: Machine) -> Found:
    """An application that is named in the config or over HTTP keeps its packages and its name."""
    owners = {zone: entry.name for entry in named for zone in entry.config.zones}
    by_itself = {zone: _package_name(config, zone) for zone in machine.packages if zone not in owners}
    names = _job_names(machine.jobs, {*(entry.name for entry in named), *by_itself.values()})
    running = [job for job in machine.jobs if job.state == "running"]
    owned: dict[str, list[str]] = {}
    doubts: dict[str, str] = {}
    for zone, cpus in machine.packages.items():
        users = [job for job in running if job.cpus & cpus]
        if zone in owners:
            doubts[zone] = f'app "{owners[zone]}" owns {zone}'
        elif len(users) > 1:
            doubts[zone] = f"{listed([names[job.folder] for job in users])} share {zone}"
        elif users and users[0].cpus & cpus != cpus:
            doubts[zone] = f"{names[users[0].folder]} covers only part of {zone}"
        elif users:
            owned.setdefault(users[0].folder, []).append(zone)
            del by_itself[zone]

    entries = [
        _job_entry(job, names[job.folder], owned[job.folder]) for job in running if job.folder in owned
    ]
    if config.power.budget_watts is not None:  # with two rungs, what has no counter can have no boost
        entries += [
            Entry(AppConfig(name=name, zones=[zone]), origin="package", origin_note=doubts.get(zone))
            for zone, name in by_itself.items()
            if zone in doubts or config.power.packages == "all"
        ]
    left_out = _left_out([job for job in machine.jobs if job.folder not in owned], names, doubts, machine)
    return Found(entries[: max(0, MAX_APPS - len(named))], tuple(left_out))


def _job_entry(job: Job, name: str, zones: list[str]) -> Entry:
    app = AppConfig(name=name, zones=zones, weight=job.weight, progress=ProgressConfig(push=True))
    return Entry(app, origin="cgroup", cgroup=job.folder)


def _left_out(
    jobs: Sequence[Job], names: Mapping[str, str], doubts: Mapping[str, str], machine: Machine
) -> Iterator[JobLeftOut]:
    for job in sorted(jobs, key=lambda job: job.state in ("empty", "unpinned"))[:_MOST_LEFT_OUT]:
        causes = [doubt for zone, doubt in doubts.items() if job.cpus & machine.packages[zone]]
        reason = _NOT_RUNNING.get(job.state) or "; ".join(causes) or "none of its CPUs is in a known package"
        yield JobLeftOut(name=names[job.folder], reason=reason)


def _package_name(config: Config, zone: str) -> str:
    """In a fleet, one name is one application, and every host has a package-0."""
    return _usable_name(f"{config.fleet.host}:{zone}") if config.fleet else zone


def _job_names(jobs: Sequence[Job], taken: set[str]) -> dict[str, str]:
    names = {}
    for job in jobs:
        name = _usable_name(PurePath(job.folder).name)
        names[job.folder] = name = _marked(name, job.folder) if name in taken else name
        taken.add(name)
    return names


def _usable_name(text: str) -> str:
    try:
        return checked_name(text)
    except ValueError:
        return _marked("".join(one if "!" <= one <= "~" else "_" for one in text), text)


def _marked(name: str, identity: str) -> str:
    """The name, cut to fit, with a digest that keeps it apart from others."""
    digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]
    return f"{name[: MAX_NAME_CHARACTERS - len(digest) - 1]}~{digest}"

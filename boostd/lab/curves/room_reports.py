"""The reports that a room's hosts would send, if each ran the daemon and found its jobs."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from boostd.arrays import Bools
from boostd.lab.curves.loop import RoundReadings
from boostd.lab.curves.room import SimulatedRoom, Worker
from boostd.planning.reports import AppReport, HostReport, ZoneReport


class _AppOnHost(NamedTuple):
    host: str
    counted_job: int | None
    """The job whose count this host has."""
    devices: list[int]
    fields: dict[str, Any]
    """Those that change only as jobs come and go."""


class RoomReports:
    """A job's count goes to its first host. A device with no job takes part by itself."""

    def __init__(self, room: SimulatedRoom) -> None:
        self._room = room
        self._running: Bools | None = None
        self._seconds, self._totals = 0.0, np.zeros((3, len(room.devices)))

    def after(self, seen: RoundReadings) -> list[HostReport]:
        room = self._room
        if self._running is None or (seen.running != self._running).any():
            self._find_apps(seen.running)
        if seen.seconds:
            heights = (seen.cap_watts - room.base_watts) / (room.boost_watts - room.base_watts)
            self._seconds += seen.seconds
            self._totals += seen.seconds * np.array([seen.cap_watts, seen.drawn_watts, heights])
        readings = np.vstack([seen.cap_watts, self._totals])

        zones, apps = defaultdict(list), defaultdict(list)
        for fields, (cap, cap_joules, drawn_joules, _) in zip(self._zones, readings.T.tolist(), strict=True):
            zone = ZoneReport(
                cap_watts=cap, cap_joules=cap_joules, drawn_joules=_known(drawn_joules), **fields
            )
            zones[zone.host].append(zone)
        counts = seen.tasks.tolist()
        means = np.add.reduceat(readings[:, self._devices], self._firsts, axis=1) / self._device_counts
        for app, (cap, cap_joules, drawn_joules, boosted) in zip(self._apps, means.T.tolist(), strict=True):
            tasks = None if app.counted_job is None else _known(counts[app.counted_job])
            report = AppReport(
                tasks=tasks or 0,
                run_tasks=tasks or 0,
                has_counter=tasks is not None,
                boosted_seconds=boosted,
                cap_watts=cap,
                cap_joules=cap_joules,
                drawn_joules=_known(drawn_joules),
                **app.fields,
            )
            apps[app.host].append(report)
        return [
            HostReport(
                host=host,
                session="simulated",
                clock_seconds=self._seconds,
                apps=tuple(apps[host]),
                zones=tuple(own),
                simulated=True,
                base_watts=own[0].base_watts,
                boost_watts=own[0].boost_watts,
            )
            for host, own in zones.items()
        ]

    def _find_apps(self, running: Bools) -> None:
        devices, self._running = self._room.devices, running
        jobs = {number: self._room.jobs[number] for number in np.flatnonzero(running).tolist()}
        parts: list[dict[str, float]] = [{} for _ in devices]
        for job in jobs.values():
            for worker in job.workers:
                parts[worker.device][job.name] = worker.part

        def on_host(name: str, counted_job: int | None, workers: list[Worker], **fields: str) -> _AppOnHost:
            own = [worker.device for worker in workers]
            shared = {devices[n].name: parts[n][name] / sum(parts[n].values()) for n in own}
            is_whole = min(shared.values()) == 1
            place = {"zones": tuple(shared), "parts": () if is_whole else tuple(shared.values())}
            named = {"name": name, "weight_per_size": True}
            return _AppOnHost(devices[own[0]].host, counted_job, own, named | place | fields)

        self._apps: list[_AppOnHost] = []
        for number, job in jobs.items():
            by_host = defaultdict(list)
            for worker in job.workers:
                by_host[devices[worker.device].host].append(worker)
            for place, own in enumerate(by_host.values()):
                counted_job = None if place else number
                self._apps.append(on_host(job.name, counted_job, own, origin="cgroup", profile=job.name))
        for number, device in enumerate(devices):
            if not parts[number]:
                parts[number][name := f"{device.host}.{device.name}"] = 1
                self._apps.append(on_host(name, None, [Worker(number)], origin="package"))

        self._devices = np.concatenate([app.devices for app in self._apps])
        self._device_counts = np.array([len(app.devices) for app in self._apps])
        self._firsts = self._device_counts.cumsum() - self._device_counts
        self._zones: list[dict[str, Any]] = [
            {key: getattr(device, key) for key in ("name", "host", "kind", "base_watts", "boost_watts")}
            | {"app": next(iter(names)), "apps": tuple(names)}
            for device, names in zip(devices, parts, strict=True)
        ]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value

"""One look at the machine, and how its devices divide among the applications on them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from boostd.daemon.host.apps import Entry
from boostd.jobs.job import Job
from boostd.jobs.parts import Occupant, divide
from boostd.power.zones import PACKAGE_NAME

# A job that sleeps keeps some weight, for when it wakes.
_LEAST_PART = 1e-4

Parts = dict[str, dict[str, float]]
"""For each application, its part of each of its devices."""
BusyCores = Mapping[str, Mapping[str, float]]
"""For each named application whose processes are known, the cores that it keeps busy on each package."""


@dataclass(frozen=True)
class Machine:
    packages: Mapping[str, int] = field(default_factory=dict)
    """Each package that can be capped, and its CPUs as bits."""
    jobs: Sequence[Job] = ()
    gpus: Sequence[str] = ()

    def parts(self, entries: Sequence[Entry], named_cores: BusyCores | None = None) -> Parts:
        """Of the applications that may share. A device's parts add up to 1."""
        jobs = {job.identity: job for job in self.jobs}
        occupants: defaultdict[str, dict[str, Occupant]] = defaultdict(dict)
        for entry in entries:
            job, cores = jobs.get(entry.identity or ""), (named_cores or {}).get(entry.name, {})
            for zone in entry.config.zones if entry.config.shared else ():
                occupants[zone][entry.name] = self._occupant(zone, job, cores.get(zone))
        parts: Parts = defaultdict(dict)
        for zone, on_zone in occupants.items():
            raised = [max(_LEAST_PART, part) for part in divide(list(on_zone.values()))]
            whole = sum(raised)
            for name, part in zip(on_zone, raised, strict=True):
                parts[name][zone] = part / whole
        return dict(parts)

    def _occupant(self, zone: str, job: Job | None, named_cores: float | None) -> Occupant:
        if not PACKAGE_NAME.fullmatch(zone):
            return Occupant(0)
        cpus = self.packages.get(zone, 0)
        if job is None:
            return Occupant(cpus, named_cores)
        busy_cores, spread = job.cpu_use.busy_cores, job.cpu_use.spread
        return Occupant(cpus & job.cpus, None if busy_cores is None else busy_cores * spread.get(zone, 0))

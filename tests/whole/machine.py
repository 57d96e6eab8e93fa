"""A server as boostd meets it: packages behind Linux's driver, GPUs, and jobs in cgroups.

The folders and files are real, so they can be listed and locked. What a zone's files hold is in its package.
"""

import itertools
import shutil
from typing import NamedTuple

from tests.support.powercap import XEON, add_zone
from tests.whole.devices import ENABLED, Gpu, Package

CPUS_IN_A_PACKAGE = 2


class Job(NamedTuple):
    pid: int
    gpus: list


class Machine:
    def __init__(self, folder, packages, gpus):
        self.root, self.cgroups = folder / "sys", folder / "cgroup"
        self.packages = [Package(number) for number in range(packages)]
        self.gpus = [Gpu(packages + number) for number in range(gpus)]
        self.devices, self.gpus_by_index = [*self.packages, *self.gpus], list(self.gpus)
        self.zones = {}
        """The packages, by the names of their folders."""
        self.jobs = {}
        self._boots, self._pids = itertools.count(), itertools.count(2**22 - 1, -1)
        self.cgroups.mkdir(parents=True)

    def boot(self, firmware):
        """For each device, its long-term limit in watts and whether that is switched on."""
        shutil.rmtree(self.root, ignore_errors=True)
        _write(self.root, {"boot_id": next(self._boots), "class/dmi/id/product_uuid": self.root})
        self.zones.clear()
        self.gpus_by_index.reverse()
        for device, settings in zip(self.devices, firmware, strict=True):
            device.boot(*settings)
        for package in self.packages:
            self.add_zone(package)
        for job in sorted(self.jobs):
            self.end_job(job)

    def add_zone(self, package):
        """The driver gives it the lowest number that is free."""
        name = next(name for n in itertools.count() if (name := f"intel-rapl:{n:x}") not in self.zones)
        package.folder = add_zone(self.root, name, package.name, dict.fromkeys(XEON, ""))
        self.zones[name], package.is_present = package, True
        for cpu in _cpus(package):
            _write(self._topology(cpu), {"physical_package_id": package.number, "die_id": 0})
        self._list_online_cpus()

    def remove_zone(self, package):
        """The driver switches its limits off, unless they are locked."""
        (self.root / "class/powercap" / package.folder.name).unlink()
        for folder in (package.folder, *map(self._topology, _cpus(package))):
            shutil.rmtree(folder)
        del self.zones[package.folder.name]
        package.is_present = False
        package.registers[ENABLED] &= bool(package.lock)
        self._list_online_cpus()

    def start_job(self, name, cpus, gpus):
        self.jobs[name] = job = Job(next(self._pids), gpus)
        cpu_list = ",".join(map(str, cpus))
        files = {"cgroup.events": "populated 1\nfrozen 0", "cgroup.procs": job.pid}
        _write(self.cgroups / name, {"cpuset.cpus": cpu_list, "cpuset.cpus.effective": cpu_list, **files})

    def end_job(self, name):
        shutil.rmtree(self.cgroups / name, ignore_errors=True)
        self.jobs.pop(name, None)

    def _topology(self, cpu):
        return self.root / f"devices/system/cpu/cpu{cpu}/topology"

    def _list_online_cpus(self):
        cpus = sorted(cpu for package in self.zones.values() for cpu in _cpus(package))
        _write(self.root, {"devices/system/cpu/online": ",".join(map(str, cpus))})


def _cpus(package):
    return range(package.number * CPUS_IN_A_PACKAGE, (package.number + 1) * CPUS_IN_A_PACKAGE)


def _write(folder, files):
    for name, value in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{value}\n")

"""A server as boostd meets it: RAPL registers behind Linux's driver, and jobs in cgroups.

The folders and files are real, so they can be listed and locked. What the files hold is kept here.
"""

import errno
import itertools
import shutil

from tests.support.powercap import LONG, SHORT, XEON, add_zone
from tests.whole.virtual_time import scheduler

WINDOW, ENABLED = "constraint_0_time_window_us", "enabled"
LIMITS = (LONG, SHORT)
RATING_WATTS = 165
CPUS_IN_A_PACKAGE = 2
_POWER_UNIT_UW = 125_000
_WINDOWS_US = [int(2**power * (1 + quarter / 4) * 976) for power in range(16) for quarter in range(4)]


class Package:
    def __init__(self, number):
        self.name, self.number = f"package-{number}", number
        self.registers, self.firmware = {}, {}
        self.folder = None
        """None while it has no zone."""
        self.lock = None
        """Or what becomes of a write: "refused" or "dropped"."""
        self.demand_watts = 150
        self._joules, self._counted_at = 0.0, scheduler.now

    def __str__(self):
        registers = self.registers
        limits = (
            f"{registers[LONG] / 1e6:g} and {registers[SHORT] / 1e6:g} W over {registers[WINDOW] / 1e6:.2g} s"
        )
        return limits + ("" if registers[ENABLED] else ", off") + (", locked" if self.lock else "")

    @property
    def ceiling_watts(self):
        """The most that its limits allow. With none switched on, it may draw at least the firmware's."""
        registers = self.registers
        return (max(registers[LONG], registers[SHORT]) if registers[ENABLED] else self.firmware[LONG]) / 1e6

    def boot(self, firmware_watts, is_enabled):
        limits = {LONG: firmware_watts * 1_000_000, SHORT: firmware_watts * 1_200_000}
        self.firmware = {**XEON, **limits, "name": self.name, ENABLED: int(is_enabled)}
        self.registers, self.lock = dict(self.firmware), None

    def joules(self):
        cap_watts = self.registers[LONG] / 1e6 if self.registers[ENABLED] else RATING_WATTS
        self._joules += min(cap_watts, self.demand_watts) * (scheduler.now - self._counted_at)
        self._counted_at = scheduler.now
        return self._joules

    def read(self, file):
        if file == "energy_uj":
            return round(self.joules() * 1e6) % XEON["max_energy_range_uj"]
        if file not in self.registers:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return self.registers[file]

    def write(self, file, value):
        if self.lock == "refused":
            raise OSError(errno.ENODATA, "No data available")
        if file in LIMITS:
            value -= value % _POWER_UNIT_UW
        elif file != ENABLED:
            value = max(step for step in _WINDOWS_US if step <= value)
        if not self.lock:
            self.joules()
            self.registers[file] = value


class Machine:
    def __init__(self, folder, packages):
        self.root, self.cgroups = folder / "sys", folder / "cgroup"
        self.packages = [Package(number) for number in range(packages)]
        self.zones = {}
        """The packages, by the names of their folders."""
        self.jobs = set()
        self._boots = itertools.count()
        self.cgroups.mkdir(parents=True)

    def boot(self, firmware):
        """For each package, its long-term limit in watts and whether that is switched on."""
        shutil.rmtree(self.root, ignore_errors=True)
        _write(self.root, {"boot_id": next(self._boots), "class/dmi/id/product_uuid": self.root})
        self.zones.clear()
        for package, settings in zip(self.packages, firmware, strict=True):
            package.boot(*settings)
            self.add_zone(package)
        for job in sorted(self.jobs):
            self.end_job(job)

    def add_zone(self, package):
        """The driver gives it the lowest number that is free."""
        name = next(name for n in itertools.count() if (name := f"intel-rapl:{n:x}") not in self.zones)
        package.folder = add_zone(self.root, name, package.name, dict.fromkeys(XEON, ""))
        self.zones[name] = package
        for cpu in _cpus(package):
            _write(self._topology(cpu), {"physical_package_id": package.number, "die_id": 0})
        self._list_online_cpus()

    def remove_zone(self, package):
        """The driver switches its limits off, unless they are locked."""
        (self.root / "class/powercap" / package.folder.name).unlink()
        for folder in (package.folder, *map(self._topology, _cpus(package))):
            shutil.rmtree(folder)
        del self.zones[package.folder.name]
        package.folder = None
        package.registers[ENABLED] &= bool(package.lock)
        self._list_online_cpus()

    def start_job(self, name, cpus):
        cpu_list = ",".join(map(str, cpus))
        files = {"cgroup.events": "populated 1\nfrozen 0", "cgroup.procs": 2**22 - 1}
        _write(self.cgroups / name, {"cpuset.cpus": cpu_list, "cpuset.cpus.effective": cpu_list, **files})
        self.jobs.add(name)

    def end_job(self, name):
        shutil.rmtree(self.cgroups / name, ignore_errors=True)
        self.jobs.discard(name)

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

"""The FUSE model of the driver, behind the same methods as the guest."""

from pathlib import Path

from tests.kernel.registers import Registers
from tests.support import hotplug, kernel
from tests.support.cgroups import add_machine
from tests.support.powercap import limits, number


class Model:
    def __init__(self, plain, mount, series):
        self.sysfs, self.series, self._plain = mount, series, plain
        for zone in add_machine(plain, [[0], [1]]):
            (zone / ".clamped").write_text("0\n")
            (zone / f".linux-{series}").touch()

    def read(self, path):
        return Path(path).read_text()

    def write(self, path, text):
        with Path(path).open("r+b", buffering=0) as file:
            file.write(str(text).encode())

    def listing(self, path):
        return sorted(entry.name for entry in Path(path).iterdir())

    def identity(self, path):
        return Path(path).stat().st_ino, Path(path).stat().st_mtime_ns

    def registers(self, package):
        zone = hotplug.zone_of(self._plain, package)
        return Registers(
            *limits(zone),
            *(number(zone / f"constraint_{index}_time_window_us") for index in (0, 1)),
            number(zone / "enabled") == 1,
            *(kernel.bit(zone, name) for name in ("short_term_enabled", "clamped")),
        )

    def lock(self, package):
        kernel.lock(hotplug.zone_of(self._plain, package), driver_knows=False)

    def take_offline(self, package):
        hotplug.take_offline(self._plain, package)

    def bring_online(self, package):
        hotplug.bring_online(self._plain, package)

    def unload_driver(self):
        hotplug.unload_driver(self._plain)

    def load_driver(self):
        hotplug.load_driver(self._plain)

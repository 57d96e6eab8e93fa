"""Simulated RAPL: a powercap-shaped folder of plain files, with running energy counters."""

import os
import threading
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from boostd.errors import InputError
from boostd.power.nvidia.names import is_gpu_name, is_uuid
from boostd.power.nvidia.simulated import GPU_FILES, gpu_folder, gpu_folders
from boostd.power.simulated_draw import BUSY_WATTS, Draw, EnergyCounter, is_steered, set_draw
from boostd.power.sysfs import Sysfs, micro, whole
from boostd.power.zones import LONG_TERM, PACKAGE_NAME, package_order, survey
from boostd.ticking import ticking

_MARKER = "SIMULATED"
_ENERGY_RANGE_UJ = 262_143_328_850
_TICK_SECONDS = 10.0

# A Xeon E7-8890 v4 as its firmware leaves it.
_ZONE_FILES = {
    "enabled": 1,
    "energy_uj": 0,
    "max_energy_range_uj": _ENERGY_RANGE_UJ,
    "constraint_0_name": "long_term",
    "constraint_0_power_limit_uw": 165_000_000,
    "constraint_0_time_window_us": 999_424,
    "constraint_0_max_power_uw": 165_000_000,
    "constraint_1_name": "short_term",
    "constraint_1_power_limit_uw": 198_000_000,
    "constraint_1_time_window_us": 7_808,
    "constraint_1_max_power_uw": 364_000_000,
}


def cpu_share(cap_watts: float) -> float:
    """The share of full speed that a cap allows in the simulation: 0.35 at 30 W, and all of it at 130 W."""
    return float(min(1.0, (max(cap_watts, 0.0) / BUSY_WATTS) ** 0.716))


def is_simulated(root: Path) -> bool:
    return (root / _MARKER).exists()


def refuse_real_zones(root: Path) -> None:
    found = survey(Sysfs(root))
    if not is_simulated(root) and (found.zones or found.unreadable or root.resolve().is_relative_to("/sys")):
        raise InputError(
            f"power.sysfs: {root} holds zones that boostd did not simulate. "
            'Name an empty folder, or set backend = "rapl".'
        )


def lay_out(root: Path, names: Iterable[str]) -> None:
    """Add the devices that are missing. Those present keep their limits, as registers outlive a process."""
    refuse_real_zones(root)
    sysfs = Sysfs(root)
    found = survey(sysfs)
    control = root / "devices/virtual/powercap/intel-rapl"
    sysfs.powercap.mkdir(parents=True, exist_ok=True)
    _write_files(root, {_MARKER: "boostd simulates these zones. They control no hardware."})
    _write_files(control, {"enabled": 1})
    _link(sysfs.powercap, control)
    wanted = set(names)
    for folder in (gpu_folder(root, name) for name in wanted if is_uuid(name)):
        _write_files(folder, GPU_FILES)
        if not is_steered(folder):
            set_draw(folder, Draw(demand_watts=whole(GPU_FILES["default_uw"])))
    missing = sorted(
        (name for name in wanted - set(found.packages) if not is_gpu_name(name)), key=package_order
    )
    for index, name in enumerate(missing, start=len(found.zones)):
        folder = control / f"intel-rapl:{index:x}"
        _write_files(folder, {"name": name, **_ZONE_FILES})
        if match := PACKAGE_NAME.fullmatch(name):
            topology = {"physical_package_id": match[1], "die_id": match[2] or 0}
            _write_files(root / f"devices/system/cpu/cpu{index}/topology", topology)
        _link(sysfs.powercap, folder)  # last, so that a zone appears whole or not at all


def _write_files(folder: Path, files: Mapping[str, object]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, value in files.items():
        if not (folder / name).exists() or not (folder / name).stat().st_size:
            (folder / name).write_text(f"{value}\n")


def _link(class_folder: Path, target: Path) -> None:
    with suppress(FileExistsError):
        (class_folder / target.name).symlink_to(os.path.relpath(target, class_folder))


class SimulatedSysfs(Sysfs):
    """Plays the hardware's part. Each device draws just under its cap, until `set_draw` steers it."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self._lock = threading.Lock()
        self._by_energy_file: dict[Path, EnergyCounter] = {}
        self._by_limit_file: dict[Path, EnergyCounter] = {}
        self._by_enabled_file: dict[Path, EnergyCounter] = {}
        plain = Sysfs(root)
        zones = [zone for zone in survey(plain).zones if zone.is_ownable]
        files = [(zone.file("energy_uj"), zone.limit_file(LONG_TERM)) for zone in zones]
        self._wrapping = {energy for energy, _ in files}
        for energy, limit in files + [(gpu / "energy_uj", gpu / "limit_uw") for gpu in gpu_folders(root)]:
            counter = EnergyCounter(
                energy.parent, *(whole(plain.try_int(file) or 0) for file in (energy, limit))
            )
            self._by_energy_file[energy] = self._by_limit_file[limit] = counter
            self._by_enabled_file[energy.with_name("enabled")] = counter

    def read(self, path: Path) -> str:
        if path in self._by_energy_file:
            return str(self._advance(path))
        text = super().read(path)
        if (counter := self._by_limit_file.get(path)) and text.isdecimal():
            with self._lock:
                counter.set_cap(whole(int(text)))  # another writer may have changed it
        return text

    def write(self, path: Path, value: int) -> None:
        # A register never reads as empty and needs no free space, so overwrite in place.
        _overwrite(path, value)
        with self._lock:
            if counter := self._by_limit_file.get(path):
                counter.set_cap(whole(value))
            elif counter := self._by_enabled_file.get(path):
                counter.clamp()

    def running(self) -> AbstractContextManager[None]:
        """Keep the counters moving between the daemon's own reads, for readers such as node_exporter."""
        return ticking(lambda: list(map(self._advance, self._by_energy_file)), _TICK_SECONDS)

    def _advance(self, energy_file: Path) -> int:
        with self._lock:
            energy_uj = micro(self._by_energy_file[energy_file].joules())
            if energy_file in self._wrapping:
                energy_uj %= _ENERGY_RANGE_UJ
            with suppress(OSError):
                _overwrite(energy_file, energy_uj)
            return energy_uj


def _overwrite(path: Path, value: int) -> None:
    data = b"%d\n" % value
    descriptor = os.open(path, os.O_WRONLY)
    try:
        old_bytes = os.fstat(descriptor).st_size
        os.write(descriptor, data.ljust(old_bytes, b"\n"))
        if old_bytes > len(data):
            os.ftruncate(descriptor, len(data))
    finally:
        os.close(descriptor)

"""This host's devices by name. Only here does a name decide what kind of device it is."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

from boostd.errors import Fault
from boostd.power.automatic import Probed
from boostd.power.device import Device
from boostd.power.errors import explain
from boostd.power.nvidia.driver import DryDriver, GpuDriver
from boostd.power.nvidia.gpu import Gpu
from boostd.power.nvidia.inventory import Inventory
from boostd.power.nvidia.names import is_gpu_name
from boostd.power.nvidia.nvml import Nvml
from boostd.power.nvidia.simulated import SimulatedGpus
from boostd.power.rapl.package import Package
from boostd.power.simulated import is_simulated
from boostd.power.sysfs import DrySysfs, Sysfs
from boostd.power.zones import PACKAGE_NAME, package_in, survey


def is_device_name(name: str) -> bool:
    return PACKAGE_NAME.fullmatch(name) is not None or is_gpu_name(name)


def lock_folders(sysfs: Sysfs) -> list[Path]:
    """A folder for each driver that is loaded, at which all the writers on a host meet."""
    return [folder for folder in (sysfs.powercap, sysfs.root / "module/nvidia") if folder.is_dir()]


class Devices:
    """NVML is not loaded until a GPU is asked for."""

    def __init__(self, sysfs: Sysfs, probed: Mapping[str, Probed] | None = None) -> None:
        self.sysfs = sysfs
        self.probed = probed or {}

    @cached_property
    def gpus(self) -> Inventory:
        driver: GpuDriver = SimulatedGpus(self.sysfs) if is_simulated(self.sysfs.root) else Nvml()
        return Inventory(DryDriver(driver) if isinstance(self.sysfs, DrySysfs) else driver)

    def open(self, name: str) -> Device:
        """It need not be there."""
        if is_gpu_name(name):
            return Gpu(self.gpus, name)
        folder = self._package_folders.get(name)
        return Package(self.sysfs, name, package_in(self.sysfs, folder, name) if folder else None)

    @cached_property
    def _package_folders(self) -> dict[str, Path]:
        """Where to look first, since a survey for each package takes time as the square of their number."""
        return {name: zone.folder for name, zone in survey(self.sysfs).packages.items()}

    def proper_name(self, name: str) -> str:
        """A GPU's UUID, for its PCI address or for one of its MIG instances."""
        return self.gpus.uuid_of(name) if is_gpu_name(name) else name

    def gpu_processes(self) -> dict[str, frozenset[int]]:
        """Every GPU that can be capped, with the processes that compute on it. It never raises."""
        return self.gpus.processes()

    def gpu_faults(self) -> Iterator[Fault]:
        """For a host that is asked to cap its GPUs."""
        found = self.gpus.listing()
        if found.failure:
            yield Fault("hardware", "the GPUs", explain(found.failure))
        elif not found.gpus and not found.unusable:
            yield Fault("hardware", "the GPUs", 'NVML lists none. Set gpus = "none" on this host.', "warning")
        for subject, error in found.unusable.items():
            yield Fault("hardware", subject, explain(error), "warning")

    def cpu_faults(self) -> Iterator[Fault]:
        """Likewise."""
        if not any(zone.is_ownable for zone in survey(self.sysfs).zones):
            message = (
                "they have no RAPL limits that boostd can set, so they are outside the budget. "
                "Leave room for them beside it."
            )
            yield Fault("hardware", "the CPUs", message, "warning")

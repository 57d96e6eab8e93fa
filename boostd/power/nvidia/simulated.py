"""Simulated GPUs: a folder of plain files for each, beside the simulated packages."""

import errno
import uuid as uuids
from pathlib import Path

from boostd.power.nvidia.driver import GpuIdentity, GpuReading
from boostd.power.nvidia.errors import gpu_error
from boostd.power.sysfs import Sysfs

# An A100's range.
GPU_FILES = {
    "limit_uw": 400_000_000,
    "default_uw": 400_000_000,
    "least_uw": 100_000_000,
    "energy_uj": 0,
    "persistence": 1,
}


def gpu_name(number: int) -> str:
    return f"GPU-{uuids.UUID(int=number << 96)}"


def gpu_folder(root: Path, name: str) -> Path:
    return root / "gpus" / name


def gpu_folders(root: Path) -> list[Path]:
    return sorted(root.glob("gpus/GPU-*"))


class SimulatedGpus:
    """More files steer a GPU: `held_uw` is its BMC's limit, `pids` its processes, and `fault` an errno."""

    def __init__(self, sysfs: Sysfs) -> None:
        self._sysfs = sysfs

    def count(self) -> int:
        return len(gpu_folders(self._sysfs.root))

    def identity(self, index: int) -> GpuIdentity:
        name = self._folder(gpu_folders(self._sysfs.root)[index].name).name
        return GpuIdentity(name, f"0000:{index + 1:02x}:00.0", "simulated")

    def parent(self, mig_uuid: str) -> str:
        raise gpu_error(errno.ENODEV)

    def read(self, uuid: str) -> GpuReading:
        folder, names = self._folder(uuid), ("limit_uw", "default_uw", "least_uw", "persistence")
        limit_uw, default_uw, least_uw, persistence = (self._sysfs.read_int(folder / name) for name in names)
        enforced_uw = min(limit_uw, self._sysfs.try_int(folder / "held_uw") or limit_uw)
        return GpuReading(limit_uw, enforced_uw, default_uw, least_uw, bool(persistence))

    def set_limit(self, uuid: str, limit_uw: int) -> None:
        folder = self._folder(uuid)
        if self._fault(folder):
            raise gpu_error(errno.EPERM)
        if limit_uw < self._sysfs.read_int(folder / "least_uw"):
            raise gpu_error(errno.ERANGE)
        self._sysfs.write(folder / "limit_uw", limit_uw)

    def energy_uj(self, uuid: str) -> int | None:
        return self._sysfs.read_int(self._folder(uuid) / "energy_uj")

    def power_uw(self, uuid: str) -> int:
        raise gpu_error(errno.EOPNOTSUPP)

    def processes(self, uuid: str) -> frozenset[int]:
        file = self._folder(uuid) / "pids"
        return frozenset(map(int, file.read_text().split())) if file.exists() else frozenset()

    def _folder(self, uuid: str) -> Path:
        folder = gpu_folder(self._sysfs.root, uuid)
        code = self._fault(folder) if folder.is_dir() else errno.ENODEV
        if code not in (0, errno.EPERM):  # a lack of permission stops only writes
            raise gpu_error(code)
        return folder

    def _fault(self, folder: Path) -> int:
        try:
            name = (folder / "fault").read_text().strip()
        except FileNotFoundError:
            return 0
        return int(getattr(errno, name, errno.EIO))

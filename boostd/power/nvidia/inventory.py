"""Which GPUs a host has, what they are called, and what runs on them."""

import errno
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from boostd.power.nvidia.driver import GpuDriver, GpuIdentity
from boostd.power.nvidia.names import is_mig_uuid, pci_address
from boostd.power.sysfs import whole

_LIST_AGAIN_SECONDS = 10


class Listing(NamedTuple):
    gpus: Mapping[str, GpuIdentity]
    unusable: Mapping[str, OSError]
    """Those that the driver counts but that do not answer, or that have no power limit."""
    failure: OSError | None = None


class Inventory:
    def __init__(self, driver: GpuDriver) -> None:
        self.driver = driver
        self._listing, self._listed_at = Listing({}, {}), -math.inf
        self._by_index: dict[int, GpuIdentity] = {}
        self._processes: dict[str, frozenset[int]] = {}

    def listing(self) -> Listing:
        if time.monotonic() >= self._listed_at + _LIST_AGAIN_SECONDS:
            self._listing, self._listed_at = self._list(), time.monotonic()
        return self._listing

    def uuid_of(self, name: str) -> str:
        """The name itself, if no GPU goes by it."""
        if is_mig_uuid(name):
            with suppress(OSError):
                return self.driver.parent(name)
        address = pci_address(name)
        gpus = self.listing().gpus.values()
        return next(
            (one.uuid for one in gpus if one.address == address or one.uuid.lower() == name.lower()), name
        )

    def processes(self) -> dict[str, frozenset[int]]:
        """A GPU that only fails to answer keeps its last list, so that its jobs do not come and go."""
        found = {}
        for uuid in self.listing().gpus:
            try:
                found[uuid] = self.driver.processes(uuid)
            except OSError as error:
                if error.errno != errno.ENODEV:
                    found[uuid] = self._processes.get(uuid, frozenset())
        self._processes = found
        return found

    def describe(self) -> list[dict[str, Any]]:
        rows = []
        for gpu in self.listing().gpus.values():
            with suppress(OSError):  # `check` says why
                reading = self.driver.read(gpu.uuid)
                watts = {
                    field.replace("_uw", "_watts"): whole(value)
                    for field, value in reading._asdict().items()
                    if field.endswith("_uw")
                }
                names = {"name": gpu.uuid, "address": gpu.address, "model": gpu.model}
                rows.append({**names, **watts, "persistent": reading.is_persistent})
        return rows

    def _list(self) -> Listing:
        try:
            count = self.driver.count()
        except OSError as error:
            return self._listing._replace(failure=error)
        gpus, unusable = {}, {}
        for index in range(count):
            subject = f"GPU number {index}"
            try:
                gpu = self._by_index[index] = self.driver.identity(index)
                if (subject := gpu.uuid) not in self._listing.gpus:
                    self.driver.read(gpu.uuid)
                gpus[gpu.uuid] = gpu
            except OSError as error:
                if error.errno not in (errno.ENODEV, errno.EOPNOTSUPP) and index in self._by_index:
                    gpus[self._by_index[index].uuid] = self._by_index[index]
                else:
                    unusable[subject] = error
        return Listing(gpus, unusable)

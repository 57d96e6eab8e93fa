"""What boostd asks of a GPU driver, real or simulated. Every failure is an OSError."""

from typing import NamedTuple, Protocol


class GpuIdentity(NamedTuple):
    uuid: str
    address: str
    model: str


class GpuReading(NamedTuple):
    limit_uw: int
    enforced_uw: int
    """The lowest of all limits on it, such as the BMC's."""
    default_uw: int
    least_uw: int
    is_persistent: bool


class GpuDriver(Protocol):
    def count(self) -> int: ...

    def identity(self, index: int) -> GpuIdentity: ...

    def parent(self, mig_uuid: str) -> str: ...

    def read(self, uuid: str) -> GpuReading: ...

    def set_limit(self, uuid: str, limit_uw: int) -> None: ...

    def energy_uj(self, uuid: str) -> int | None:
        """None before Volta."""

    def power_uw(self, uuid: str) -> int: ...

    def processes(self, uuid: str) -> frozenset[int]: ...


class DryDriver:
    """Remembers limits instead of setting them."""

    def __init__(self, driver: GpuDriver) -> None:
        self._driver = driver
        self._limits_uw: dict[str, int] = {}

    def count(self) -> int:
        return self._driver.count()

    def identity(self, index: int) -> GpuIdentity:
        return self._driver.identity(index)

    def parent(self, mig_uuid: str) -> str:
        return self._driver.parent(mig_uuid)

    def read(self, uuid: str) -> GpuReading:
        reading = self._driver.read(uuid)
        limit_uw = self._limits_uw.get(uuid)
        return reading._replace(limit_uw=limit_uw, enforced_uw=limit_uw) if limit_uw else reading

    def set_limit(self, uuid: str, limit_uw: int) -> None:
        self._limits_uw[uuid] = limit_uw

    def energy_uj(self, uuid: str) -> int | None:
        return self._driver.energy_uj(uuid)

    def power_uw(self, uuid: str) -> int:
        return self._driver.power_uw(uuid)

    def processes(self, uuid: str) -> frozenset[int]:
        return self._driver.processes(uuid)

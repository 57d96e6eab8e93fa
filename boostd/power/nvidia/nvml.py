"""The real driver, through NVIDIA's binding. No call can hold its caller up for long."""

import ctypes
import errno
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from boostd.power.nvidia.calls import Calls
from boostd.power.nvidia.driver import GpuIdentity, GpuReading
from boostd.power.nvidia.errors import gpu_error
from boostd.power.nvidia.names import pci_address

_T = TypeVar("_T")

# Starting takes 1 to 3 s for each GPU that is not persistent. This stays under the watchdog's 15 s.
_START_SECONDS = 10
_UW_PER_MW = 1000
_UNSUPPORTED, _NO_PERMISSION, _NOT_FOUND = 3, 4, 6
_ERRNOS = {
    2: errno.ERANGE,
    _UNSUPPORTED: errno.EOPNOTSUPP,
    _NO_PERMISSION: errno.EPERM,
    _NOT_FOUND: errno.ENODEV,
    9: errno.ENXIO,
    10: errno.ETIMEDOUT,
    12: errno.ELIBACC,
    13: errno.ELIBACC,
    15: errno.ENODEV,
    16: errno.ENODEV,
    17: errno.ENXIO,
    18: errno.ELIBBAD,
}


def has_library() -> bool:
    """Whether NVIDIA's driver is installed. This does not import the binding."""
    try:
        ctypes.CDLL("libnvidia-ml.so.1")
    except OSError:
        return False
    return True


class Nvml:
    """It is never shut down, since a GPU that is not persistent would lose its limit."""

    def __init__(self) -> None:
        self._calls = Calls()
        self._nvml: Any = None
        self._is_started = False
        self._handles: dict[str, Any] = {}

    def count(self) -> int:
        return self._run("count", lambda: int(self._nvml.nvmlDeviceGetCount()))

    def identity(self, index: int) -> GpuIdentity:
        def ask() -> GpuIdentity:
            nvml, handle = self._nvml, self._nvml.nvmlDeviceGetHandleByIndex(index)
            address = _text(nvml.nvmlDeviceGetPciInfo(handle).busId)
            uuid, model = _text(nvml.nvmlDeviceGetUUID(handle)), _text(nvml.nvmlDeviceGetName(handle))
            return GpuIdentity(uuid, pci_address(address) or address, model)

        return self._run(index, ask)

    def parent(self, mig_uuid: str) -> str:
        def ask(nvml: Any, handle: Any) -> str:
            return _text(nvml.nvmlDeviceGetUUID(nvml.nvmlDeviceGetDeviceHandleFromMigDeviceHandle(handle)))

        return self._on(mig_uuid, ask)

    def read(self, uuid: str) -> GpuReading:
        def ask(nvml: Any, handle: Any) -> GpuReading:
            limit_mw = nvml.nvmlDeviceGetPowerManagementLimit(handle)
            return GpuReading(
                _UW_PER_MW * limit_mw,
                _UW_PER_MW * self._or(limit_mw, nvml.nvmlDeviceGetEnforcedPowerLimit, handle),
                _UW_PER_MW * nvml.nvmlDeviceGetPowerManagementDefaultLimit(handle),
                _UW_PER_MW * nvml.nvmlDeviceGetPowerManagementLimitConstraints(handle)[0],
                bool(self._or(0, nvml.nvmlDeviceGetPersistenceMode, handle)),
            )

        return self._on(uuid, ask)

    def set_limit(self, uuid: str, limit_uw: int) -> None:
        if not 0 < (limit_mw := limit_uw // _UW_PER_MW) < 2**32:  # the binding would wrap it round
            raise gpu_error(errno.ERANGE)
        self._on(uuid, lambda nvml, handle: nvml.nvmlDeviceSetPowerManagementLimit(handle, limit_mw))

    def energy_uj(self, uuid: str) -> int | None:
        energy_mj = self._on(
            uuid, lambda nvml, h: self._or(None, nvml.nvmlDeviceGetTotalEnergyConsumption, h)
        )
        return None if energy_mj is None else _UW_PER_MW * int(energy_mj)

    def power_uw(self, uuid: str) -> int:
        return _UW_PER_MW * int(self._on(uuid, lambda nvml, handle: nvml.nvmlDeviceGetPowerUsage(handle)))

    def processes(self, uuid: str) -> frozenset[int]:
        def ask(nvml: Any, handle: Any) -> frozenset[int]:
            found = self._or(None, nvml.nvmlDeviceGetComputeRunningProcesses, handle, or_else=_NO_PERMISSION)
            if found is None:  # in MIG mode, only each instance may tell
                numbers = range(self._or(0, nvml.nvmlDeviceGetMaxMigDeviceCount, handle))
                get = nvml.nvmlDeviceGetMigDeviceHandleByIndex
                instances = filter(
                    None, (self._or(None, get, handle, n, or_else=_NOT_FOUND) for n in numbers)
                )
                found = [one for each in instances for one in nvml.nvmlDeviceGetComputeRunningProcesses(each)]
            return frozenset(int(process.pid) for process in found)

        return self._on(uuid, ask, "processes")

    def _or(
        self, default: Any, call: Callable[..., Any], *arguments: Any, or_else: int = _UNSUPPORTED
    ) -> Any:
        """`default` where the GPU does not support the call, or answers with the error `or_else`."""
        try:
            return call(*arguments)
        except self._nvml.NVMLError as error:
            if error.value in (_UNSUPPORTED, or_else):
                return default
            raise

    def _on(self, uuid: str, ask: Callable[[Any, Any], _T], purpose: str = "power") -> _T:
        def call() -> _T:
            # A handle is kept only after a call that worked, since a reset may have made it stale.
            handle = self._handles.pop(uuid, None) or self._nvml.nvmlDeviceGetHandleByUUID(uuid)
            answer = ask(self._nvml, handle)
            self._handles[uuid] = handle
            return answer

        return self._run((uuid, purpose), call)

    def _run(self, key: Hashable, call: Callable[[], _T]) -> _T:
        if self._nvml is None:
            try:
                import pynvml
            except ImportError as error:
                raise gpu_error(errno.ENOPKG) from error
            self._nvml = pynvml
        try:
            if not self._is_started:
                self._calls.run("start", self._start, _START_SECONDS)
            return self._calls.run(key, call)
        except self._nvml.NVMLError as error:
            raise gpu_error(_ERRNOS.get(error.value, errno.EIO), f"NVML error {error.value}") from error

    def _start(self) -> None:
        self._nvml.nvmlInit()
        self._is_started = True


def _text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value

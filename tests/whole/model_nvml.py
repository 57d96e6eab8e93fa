"""Stands in for the module `pynvml`, on the GPUs of whichever host calls it."""

# ruff: noqa: N802 (the binding's names)
from types import SimpleNamespace

from tests.support.powercap import LONG
from tests.whole.virtual_time import scheduler

_BAD_ARGUMENT, _NO_PERMISSION, _NOT_FOUND, _LOST = 2, 4, 6, 15


class NVMLError(Exception):
    def __init__(self, value):
        self.value = value


def _answering(gpu):
    while gpu.hang:
        gpu.hang.wait()
    if not gpu.is_present:
        raise NVMLError(_LOST)
    return gpu


def nvmlInit():
    pass


def nvmlDeviceGetCount():
    return len(scheduler.process.host.machine.gpus)


def nvmlDeviceGetHandleByIndex(index):
    return _answering(scheduler.process.host.machine.gpus_by_index[index])


def nvmlDeviceGetHandleByUUID(name):
    for gpu in scheduler.process.host.machine.gpus:
        if gpu.name == name:
            return _answering(gpu)
    raise NVMLError(_NOT_FOUND)


def nvmlDeviceGetUUID(gpu):
    return _answering(gpu).name


def nvmlDeviceGetName(gpu):
    return "a model"


def nvmlDeviceGetPciInfo(gpu):
    return SimpleNamespace(busId=f"00000000:{_answering(gpu).number:02X}:00.0")


def nvmlDeviceGetPowerManagementLimit(gpu):
    scheduler.process.host.accounts[_answering(gpu).number].was_read(LONG)
    return gpu.registers[LONG] // 1000


def nvmlDeviceGetEnforcedPowerLimit(gpu):
    return int(min(_answering(gpu).registers[LONG] / 1000, gpu.held_watts * 1000))


def nvmlDeviceGetPowerManagementDefaultLimit(gpu):
    return _answering(gpu).rated_watts * 1000


def nvmlDeviceGetPowerManagementLimitConstraints(gpu):
    return [_answering(gpu).least_watts * 1000, gpu.rated_watts * 1000]


def nvmlDeviceGetPersistenceMode(gpu):
    return int(_answering(gpu).is_persistent)


def nvmlDeviceGetTotalEnergyConsumption(gpu):
    return round(_answering(gpu).joules() * 1000)


def nvmlDeviceGetComputeRunningProcesses(gpu):
    jobs = scheduler.process.host.machine.jobs.values()
    return [SimpleNamespace(pid=job.pid) for job in jobs if _answering(gpu).number in job.gpus]


def nvmlDeviceSetPowerManagementLimit(gpu, limit_mw):
    """The worst of a hang: a raise acts at once, and a cut only when the call returns."""
    host, limit_uw = scheduler.process.host, limit_mw * 1000
    if not (gpu.hang and gpu.is_present and limit_uw > gpu.registers[LONG]):
        _answering(gpu)
    if not gpu.least_watts * 1000 <= limit_mw <= gpu.rated_watts * 1000:
        raise NVMLError(_BAD_ARGUMENT)
    try:
        host.write(host.accounts[gpu.number], LONG, limit_uw)
    except OSError:
        raise NVMLError(_NO_PERMISSION) from None
    _answering(gpu)

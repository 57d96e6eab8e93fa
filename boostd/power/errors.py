"""How a device fails, and the words for it."""

import errno

from boostd.power.sysfs import errno_name

LOAD_THE_DRIVER = "load the driver with `modprobe intel_rapl_msr` (on Xeon 6, `modprobe intel_rapl_tpmi`)"


class ExplainedError(OSError):
    """Its text gives the cause and the next step."""


class ReadBackError(OSError):
    """A write succeeded but the register holds something else."""


class DroppedWriteError(ReadBackError):
    """A write succeeded and changed nothing."""


def explain(error: OSError, owner: str | None = None) -> str:
    """The cause of a failed read or write, and the next step."""
    leave_out = f'take it out of app "{owner}"' if owner else "leave it out of the config"
    code = errno_name(error)
    if isinstance(error, ExplainedError):
        return str(error.strerror)
    if isinstance(error, DroppedWriteError):
        return f"{error}: the firmware or a hypervisor ignores it. Unlock it in the BIOS, or {leave_out}."
    if isinstance(error, ReadBackError):
        return (
            f"{error}. The CPU does not accept this level, or ignores writes: choose another, unlock it in "
            f"the BIOS, or {leave_out}."
        )
    match error.errno:
        case errno.ENODATA | errno.ENOSYS:
            return f"the firmware has locked its power limit ({code}). Unlock it in the BIOS, or {leave_out}."
        case errno.EACCES | errno.EPERM:
            return f"no permission for its powercap files ({code}). Run boostd as root."
        case errno.EROFS:
            return (
                f"sysfs is read-only here ({code}). In a container, mount powercap read-write; under "
                "systemd, add ReadWritePaths=/sys/devices/virtual/powercap."
            )
        case errno.EOPNOTSUPP:
            return (
                "it reports energy but has no power limits, as on AMD and Hygon CPUs. "
                'boostd can cap Intel packages only; to try it here, set backend = "simulated".'
            )
        case errno.ENODEV | errno.ENOENT:
            return f"its zone is gone ({code}). Bring the package's CPUs online, or {LOAD_THE_DRIVER}."
    return f"{error.strerror} ({code}). See the kernel log (`dmesg`) for the driver's reason."

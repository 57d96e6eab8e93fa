"""Why a GPU cannot be reached or capped, and what to do about it."""

import errno

from boostd.power.errors import ExplainedError

_INSTALL_AGAIN = "For the service, run `sudo boostd install` again, which"
_CAUSES = {
    errno.ENOPKG: (
        f"nvidia-ml-py is not installed. Install boostd with its extra `gpu`. {_INSTALL_AGAIN} does that."
    ),
    errno.ELIBACC: (
        "NVIDIA's library libnvidia-ml.so.1 is missing or too old. Install the driver's utilities, or set "
        'gpus = "none".'
    ),
    errno.ENXIO: (
        "NVIDIA's driver is not loaded, or its device files are hidden. Start nvidia-persistenced. "
        f"{_INSTALL_AGAIN} opens its sandbox to GPUs."
    ),
    errno.ELIBBAD: "NVIDIA's driver and library are of different versions. Reboot, to load the new driver.",
    errno.EPERM: (
        f"no permission: setting a GPU's limit takes root, with CAP_SYS_ADMIN. {_INSTALL_AGAIN} grants that."
    ),
    errno.EOPNOTSUPP: "this GPU has no power limit that can be set. Leave it out of the config.",
    errno.ERANGE: "it does not accept this limit. Choose levels within the range that `boostd zones` shows.",
    errno.ENODEV: (
        "this GPU is not there: it has fallen off the bus, needs a reset, or has another name. See "
        "`boostd zones` and the kernel log (`dmesg`). If `nvidia-smi` shows it again, restart boostd."
    ),
    errno.ETIMEDOUT: "a call to NVIDIA's library has not returned. See the kernel log (`dmesg`) for an Xid.",
}
_OTHERWISE = "NVIDIA's library failed. See `nvidia-smi` and the kernel log (`dmesg`)."


def gpu_error(code: int, detail: str = "") -> ExplainedError:
    cause = _CAUSES.get(code, _OTHERWISE)
    return ExplainedError(code, f"{cause} ({detail})" if detail else cause)

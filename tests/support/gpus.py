"""GPUs behind a fake libnvidia-ml.so.1, which NVIDIA's real binding calls.

Each is a folder of files, which `steer` sets: `limit_mw`, `default_mw`, `least_mw`, `persistence`, `held_mw`
(the BMC's limit), `demand_mw`, `floor_mw`, `pids`, `mig_uuid`, and `error` or `write_error` (an NVML code).
These act by being there: `hang`, `hang_on_write`, `drops_writes` and `no_energy`. In the root folder, `error`
and `hang` act on nvmlInit.
"""

import ctypes
import shutil
import subprocess
import uuid
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

LIBRARY = "libnvidia-ml.so.1"
NO_PERMISSION, NO_DRIVER, LOST = 4, 9, 15


def build_library(folder):
    """Put `folder` on LD_LIBRARY_PATH, and the GPUs' root in FAKE_NVML."""
    source = Path(__file__).with_name("fake_nvml.c")
    command = ["gcc", "-shared", "-fPIC", f"-Wl,-soname,{LIBRARY}", "-o", folder / LIBRARY, source]
    subprocess.run(command, check=True)


@cache
def _loaded_library():
    folder = TemporaryDirectory(prefix="fake-nvml-")
    build_library(Path(folder.name))
    ctypes.CDLL(f"{folder.name}/{LIBRARY}")  # the binding asks for it by name, and so gets this one
    return folder


def use_fake_library(root, monkeypatch):
    """For this process and its children."""
    import pytest

    if not shutil.which("gcc"):
        pytest.skip("the fake NVML library needs gcc")
    root.mkdir(exist_ok=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", _loaded_library().name)
    monkeypatch.setenv("FAKE_NVML", str(root))


def add_gpus(root, count, least_watts=100, default_watts=400):
    """Returns their folders. By default they have an A100's range, and are busy."""
    first = len(list(root.glob("[0-9]*")))
    folders = [root / str(index) for index in range(first, first + count)]
    for index, folder in enumerate(folders, first):
        folder.mkdir(parents=True)
        default_mw = default_watts * 1000
        steer(folder, limit_mw=default_mw, default_mw=default_mw, demand_mw=default_mw)
        steer(folder, least_mw=least_watts * 1000, persistence=1, address=f"00000000:{0x3B + index:02X}:00.0")
        steer(folder, uuid=f"GPU-{uuid.uuid5(uuid.NAMESPACE_OID, str(index))}")
    return folders


def steer(folder, **files):
    """A file given as None is removed."""
    for name, value in files.items():
        if value is None:
            (folder / name).unlink(missing_ok=True)
        else:
            (folder / ".draft").write_text(f"{value}\n")
            (folder / ".draft").replace(folder / name)


def reset_gpu(folder):
    steer(folder, limit_mw=(folder / "default_mw").read_text().strip(), energy_mj=0, error=None)


def name_of(folder):
    return (folder / "uuid").read_text().strip()


def limit_watts(folder):
    return float((folder / "limit_mw").read_text()) / 1000


def writes(root):
    """Every write that took effect, in order: monotonic seconds, the UUID and the watts."""
    lines = (root / "writes").read_text().splitlines() if (root / "writes").exists() else []
    return [(float(seconds), name, int(mw) / 1000) for seconds, name, mw in map(str.split, lines)]

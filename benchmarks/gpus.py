"""What the daemon costs with eight GPUs, beside one with only its two packages.

python -m benchmarks.gpus

The GPUs are the tests' fake library behind NVIDIA's real binding, so this leaves out the real driver's time.
"""

import os
import random
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import typer

from tests.support import gpus
from tests.support.daemon import Process, working, write_config
from tests.support.powercap import add_packages

_SCRAPE_SECONDS = 15


def main(seconds: int = 300, count: int = 8) -> None:
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        gpus.build_library(folder)
        os.environ.update(LD_LIBRARY_PATH=name, FAKE_NVML=str(folder / "nvml"))
        folders = gpus.add_gpus(folder / "nvml", count)
        daemons = {}
        for label, used in ("no GPU", []), (f"{count} GPUs", folders):
            home = folder / str(len(used))
            energy = [zone / "energy_uj" for zone in add_packages(home / "sys", 2)]
            apps = [
                {"name": f"job{n}", "zones": [gpus.name_of(gpu)], "progress": {"file": f"{n}.txt"}}
                for n, gpu in enumerate(used)
            ]
            power = {"budget_watts": 200 + 280 * len(used), "packages": "all", "settle_seconds": None}
            power["gpus"] = "all" if used else "none"
            path = write_config(home, apps, power=power, allocation={"round_seconds": 5})
            paces = {file: lambda: 60e6 for file in energy}
            paces |= {home / f"{n}.txt": lambda gpu=gpu: gpus.limit_watts(gpu) for n, gpu in enumerate(used)}
            stack.enter_context(working(paces))
            daemons[label] = stack.enter_context(Process(path))
        time.sleep(10)
        processes = {label: psutil.Process(daemon.process.pid) for label, daemon in daemons.items()}
        before = {label: sum(process.cpu_times()[:2]) for label, process in processes.items()}
        started, draws = time.monotonic(), random.Random(0)
        while time.monotonic() < started + seconds:
            for gpu in folders:  # so that the caps keep moving
                gpus.steer(gpu, demand_mw=draws.choice([150_000, 400_000]))
            for daemon in daemons.values():
                daemon.get("/metrics")
            time.sleep(_SCRAPE_SECONDS)
        for label, process in processes.items():
            share = (sum(process.cpu_times()[:2]) - before[label]) / (time.monotonic() - started)
            print(f"{label}: {share:.2%} of a core, {process.memory_info().rss / 1e6:.0f} MB resident")
        print(f"{len(gpus.writes(folder / 'nvml'))} limits were set on the fake GPUs.")


if __name__ == "__main__":
    typer.run(main)

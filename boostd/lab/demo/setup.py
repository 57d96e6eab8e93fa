"""What every demo needs: a config, and a way for applications to feel their caps."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from boostd.allocation import Settings
from boostd.daemon.config.keys import Config
from boostd.lab.curves import SimulatedRoom
from boostd.power import Sysfs, survey
from boostd.power.nvidia.names import is_gpu_name
from boostd.power.nvidia.simulated import gpu_folder
from boostd.power.sysfs import whole
from boostd.power.zones import LONG_TERM

# Simulated limits act at once. The usual wait would take a good part of a demo's short rounds.
_SETTLE_SECONDS = 0.002


@dataclass(frozen=True)
class DemoSetup:
    folder: Path
    rule: str
    round_seconds: float
    listen: str
    profiles: Path | None = None
    """One file with a profile for every application, if the daemon is to have them."""
    budget_watts: float | None = None
    """If given, it takes the place of the boosts."""
    base_watts: float = Settings.base_watts
    boost_watts: float = Settings.boost_watts
    room: SimulatedRoom | None = None
    """Where the applications run, and under which limits. Without it, each has the next package."""

    def write_config(
        self, sources: Mapping[str, Mapping[str, str]], boosts: int, fleet: Mapping[str, object] | None = None
    ) -> Path:
        """In a fleet, for the host that `fleet` names."""
        budget = {"boosts": boosts} if self.budget_watts is None else {"budget_watts": self.budget_watts}
        levels: dict[str, object] = {"base_watts": self.base_watts, "boost_watts": self.boost_watts}
        if gpus := [one for one in self.room.devices if one.kind == "gpu"] if self.room else []:
            levels |= {"gpu_base_watts": gpus[0].base_watts, "gpu_boost_watts": gpus[0].boost_watts}
            levels |= {"gpus": "owned", "simulated_gpus": len(gpus), "gpu_settle_seconds": _SETTLE_SECONDS}
        tables: list[tuple[str, Mapping[str, object]]] = [
            ("[power]", {"backend": "simulated", **budget, **levels, "settle_seconds": _SETTLE_SECONDS}),
            ("[allocation]", {"rule": self.rule, "round_seconds": self.round_seconds}),
            ("[server]", {"listen": self.listen}),
            ("[state]", {"directory": "state"}),
            *([("[fleet]", fleet)] if fleet else []),
        ]
        for limit in self.room.limits if self.room else ():
            tables.append(("[[limits]]", asdict(limit)))
        for name, keys in self._places(list(sources), fleet["host"] if fleet else None).items():
            progress = {f"progress.{key}": value for key, value in sources[name].items()}
            prior = {"profile": str(self.profiles)} if self.profiles else {}
            tables.append(("[[apps]]", {"name": name, **keys, **progress, **prior}))
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / "boostd.toml"
        path.write_text("\n".join(_table(header, keys) for header, keys in tables))
        return path

    def _places(self, names: Sequence[str], host: object) -> dict[str, dict[str, object]]:
        if self.room is None:
            return {name: {"zones": [f"package-{number}"]} for number, name in enumerate(names)}
        places: dict[str, dict[str, object]] = {}
        for job in self.room.jobs:
            devices = [self.room.devices[worker.device] for worker in job.workers]
            if zones := [device.name for device in devices if host in (None, device.host)]:
                places[job.name] = {"zones": zones, "shared": any(one.part < 1 for one in job.workers)}
        return places


def _table(header: str, keys: Mapping[str, object]) -> str:
    # These JSON values are TOML values too.
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return "\n".join([header, *lines, ""])


def cap_readers(config: Config) -> list[Callable[[], float]]:
    """For each zone of each application, the watts in its limit file: all that it knows of the daemon."""
    sysfs = Sysfs(config.sysfs_root)

    def reader(path: Path) -> Callable[[], float]:
        microwatts = 0

        def read() -> float:
            nonlocal microwatts
            microwatts = sysfs.try_int(path) or microwatts  # a plain file can be empty while it is written
            return whole(microwatts)

        return read

    return [reader(limit_file) for _, limit_file in _device_files(config)]


def device_folders(config: Config) -> list[Path]:
    """For each zone of each application, the folder through which its draw is steered."""
    return [folder for folder, _ in _device_files(config)]


def _device_files(config: Config) -> Iterator[tuple[Path, Path]]:
    """Each device's folder, and the file that holds its limit."""
    packages = survey(Sysfs(config.sysfs_root)).packages
    for name in (zone for app in config.apps for zone in app.zones):
        if is_gpu_name(name):
            folder = gpu_folder(config.sysfs_root, name)
            yield folder, folder / "limit_uw"
        else:
            yield packages[name].folder, packages[name].limit_file(LONG_TERM)

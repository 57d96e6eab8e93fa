"""A whole probe's result, kept in the state directory for `check` and for automatic levels."""

import json
import platform
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from boostd.errors import BoostdError
from boostd.power.automatic import Probed
from boostd.power.probe.findings import Findings
from boostd.power.sysfs import Sysfs, is_on_sysfs

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Probe:
    time: str
    simulated: bool
    cpu_model: str
    window_seconds: float
    default_wait_seconds: float
    """What the daemon waits after a cut with these windows, unless the config has settle_seconds."""
    packages: tuple[Findings, ...]
    gpus: tuple[Findings, ...] = ()

    @property
    def devices(self) -> tuple[Findings, ...]:
        return self.packages + self.gpus


def is_modelled(sysfs: Sysfs) -> bool:
    """Whether the zones are anything but the kernel's own."""
    return not is_on_sysfs(sysfs.powercap if sysfs.powercap.exists() else sysfs.root)


def cpu_model() -> str:
    with suppress(OSError):
        if match := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return platform.machine()


def save_probe(directory: Path, probe: Probe) -> None:
    path = _path(directory, probe.simulated)
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps({"format": FORMAT_VERSION, **asdict(probe)}, indent=2))
    draft.replace(path)


def last_probe(directory: Path, simulated: bool) -> Probe | None:
    path = _path(directory, simulated)
    try:
        data = path.read_bytes()
        if json.loads(data)["format"] > FORMAT_VERSION:
            raise BoostdError(f"{path} is from a newer boostd.")
        probe = TypeAdapter(Probe).validate_json(data)
    except OSError:
        return None  # the check of the state directory reports one that cannot be read
    except (ValueError, KeyError, TypeError) as error:
        raise BoostdError(f"{path} is damaged.") from error
    return probe if probe.simulated == simulated else None


def probed_devices(directory: Path, sysfs: Sysfs) -> dict[str, Probed]:
    """What automatic levels may rest on. `check` says why a probe cannot be used."""
    try:
        probe = last_probe(directory, is_modelled(sysfs))
    except BoostdError:
        return {}
    if probe is None or not (probe.simulated or probe.cpu_model == cpu_model()):
        return {}
    # Without the probe's own load, the highest draw is only that of what happened to run.
    return {
        one.name: Probed(one.floor_watts, one.most_watts if one.loaded else None, one.settle_seconds)
        for one in probe.devices
        if one.holds
    }


def _path(directory: Path, simulated: bool) -> Path:
    """Two files, so that a simulated probe never replaces a real one."""
    return directory / ("last-probe.simulated.json" if simulated else "last-probe.json")

"""Records workloads at both levels into a folder, which a later run can carry on filling."""

import io
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from boostd.errors import InputError
from boostd.formats import Profile, read_profiles, read_text, write_profiles
from boostd.lab.spark.eventlog import EventLog, read_event_log
from boostd.lab.spark.launcher import launch
from boostd.lab.spark.profiling import make_profile
from boostd.lab.spark.slowing import Slowing

FORMAT_VERSION = 1
_TASKS_PER_GIB = 4
_PACE_TOLERANCE = 0.1


@dataclass(frozen=True)
class Conditions:
    """What must be the same for profiles to belong in one file."""

    label: str
    cores: int
    scale: float

    @property
    def heap_gib(self) -> int:
        """Room for the cached data, and for each task that runs beside the others."""
        return math.ceil(self.scale) + self.cores // _TASKS_PER_GIB


class Recording:
    """`profiles.csv`, the conditions in `recording.json`, and the event logs under `logs`."""

    def __init__(self, folder: Path, slowing: Slowing, cores: int, scale: float) -> None:
        self.profiles_path = folder / "profiles.csv"
        self.conditions = Conditions(slowing.label, cores, scale)
        self._folder = folder
        self._slowing = slowing
        self.profiles = {profile.app: profile for profile in self._carry_on()}

    def record(self, workload: str, warn: Callable[[str], None]) -> None:
        """Run one workload at each level, and save its profile."""
        base, boost = self._run(workload, "base"), self._run(workload, "boost")
        self.profiles[workload] = make_profile(workload, base, boost, warn)
        self._check_pace(self.profiles[workload], warn)
        text = io.StringIO()
        write_profiles(text, self.profiles.values())
        _replace(self._folder / "recording.json", json.dumps(self._description(), indent=2) + "\n")
        _replace(self.profiles_path, text.getvalue())

    def _check_pace(self, profile: Profile, warn: Callable[[str], None]) -> None:
        speedup, expected = profile.base_seconds.sum() / profile.boost_seconds.sum(), self._slowing.speedup
        if expected and abs(speedup / expected - 1) > _PACE_TOLERANCE:
            warn(
                f"{profile.app}: the speed-up is {speedup:.2f} where the slowing gives {expected:.2f}. "
                "The runs were very short, or the machine was busy. Use --again on a quiet one."
            )

    def _run(self, workload: str, level: str) -> EventLog:
        # A new JVM for each run: the second would otherwise find its code compiled already.
        with launch(
            workload,
            self._folder / "logs" / level,
            ui_port=None,
            cores=self.conditions.cores,
            cpus=self._slowing.cpus,
            scale=self.conditions.scale,
            settings={"spark.driver.memory": f"{self.conditions.heap_gib}g"},
        ) as app:
            self._slowing.run(app, boosted=level == "boost")
        return read_event_log(app.log_path)

    def _description(self) -> dict[str, object]:
        return {"format": FORMAT_VERSION, **asdict(self.conditions)}

    def _carry_on(self) -> tuple[Profile, ...]:
        if not self.profiles_path.exists():
            return ()
        path = self._folder / "recording.json"
        try:
            is_alike = json.loads(read_text(path)) == self._description()
        except ValueError:
            is_alike = False
        if not is_alike:
            raise InputError(
                f"{self.profiles_path} was not recorded with these settings (see {path.name} beside it). "
                "Use the same ones to carry on, or choose another --output."
            )
        return read_profiles(self.profiles_path)


def _replace(path: Path, text: str) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)

"""Meters at the wall, each read from a file or a Prometheus page by a thread of its own."""

import glob
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from boostd.daemon.config.values import File, Section, Text, Url
from boostd.errors import Fault
from boostd.progress import Count, Poller, Source, SourceError, read_all
from boostd.progress.file import FileSource
from boostd.progress.prometheus import PrometheusSource

# Only a meter that has been this quick is waited for. It saves a file's reading from being a round late.
_DEADLINE_SECONDS = 0.02
# The last reading stands for the longer of these, so that one failed read does not move the caps.
_ROUNDS_OF_GRACE, _LEAST_GRACE_SECONDS = 3, 10.0
_MOST_FILE_AGE_SECONDS = 180
# The kernel makes these files' contents as they are read, and their dates mean nothing.
_KERNEL_FOLDERS = ("/sys", "/proc")

_TOO_SLOW = "it has given no reading for over {:g} s. Check that it is up and not overloaded."


class MeterConfig(Section):
    file: File | None = None
    prometheus: Url | None = None
    metric: str | None = Field(default=None, max_length=256, pattern=r'^[^\x00-\x1f{}()"]+$')
    labels: dict[Text, Annotated[str, Field(max_length=256)]] = Field(default={}, max_length=32)
    scale: float = Field(default=1, gt=0, description="The watts that a reading of 1 stands for.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.prometheus is None):
            raise ValueError("give exactly one of file, prometheus")
        if self.prometheus and not self.metric:
            raise ValueError('prometheus needs the gauge\'s name, such as metric = "pdu_power_watts"')
        if self.file and (self.metric or self.labels):
            raise ValueError("metric and labels go with prometheus only; remove them")
        return self


class _MeterFile:
    """Its name may hold a *, since hwmon's numbers can change at a boot."""

    def __init__(self, pattern: Path) -> None:
        self._pattern = pattern
        self._found: tuple[Path, FileSource] | None = None

    def read(self) -> Count:
        path = self._path()
        if self._found is None or self._found[0] != path:
            self._found = path, FileSource(path, holds="the meter's reading", usual_decimal_mark=".")
        count = self._found[1].read()
        is_written = not any(path.resolve().is_relative_to(folder) for folder in _KERNEL_FOLDERS)
        if is_written and time.time() - path.stat().st_mtime > _MOST_FILE_AGE_SECONDS:
            raise SourceError(
                f"{path} has not been written for over {_MOST_FILE_AGE_SECONDS} s. "
                "Write it at least once a minute, even if the reading is the same."
            )
        return count

    def close(self) -> None:
        pass

    def _path(self) -> Path:
        if "*" not in str(self._pattern):
            return self._pattern
        # Several ways through sysfs's links can lead to one file.
        pattern = "*".join(map(glob.escape, re.split(r"\*+", str(self._pattern).lstrip("/"))))
        paths = {path.resolve() for path in Path(self._pattern.anchor).glob(pattern)}
        if len(paths) != 1:
            raise SourceError(f"{self._pattern} matches {len(paths)} files. Name exactly one.")
        return paths.pop()


class _MeterPage:
    """The series that match are added up, as for a server's two supplies."""

    def __init__(self, url: str, metric: str, labels: Mapping[str, str]) -> None:
        self._source, self._metric = PrometheusSource(url, metric, labels), metric
        self._most_series = 0

    def read(self) -> Count:
        count = self._source.read()
        if not count.parts:
            raise SourceError(f"the page has no series of {self._metric} that matches. Check the labels.")
        # A supply that drops off the page would look like load that has gone.
        if len(count.parts) < self._most_series:
            raise SourceError(
                f"the page has {len(count.parts)} of the {self._most_series} series of {self._metric} that "
                "it had. Check the exporter, or restart boostd if the others have gone for good."
            )
        self._most_series = len(count.parts)
        return count

    def close(self) -> None:
        self._source.close()


@dataclass
class _Meter:
    config: MeterConfig
    poller: Poller
    answered_at: float
    """When it last gave a reading, or was set up."""
    watts: float | None = None
    error: str | None = None


class Meters:
    """A host's meters, by the names of their limits."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._meters: dict[str, _Meter] = {}
        self._grace_seconds = 0.0

    def configure(self, configs: Mapping[str, MeterConfig], round_seconds: float) -> None:
        """A meter whose config is the same carries on, so this may be called every round."""
        self._grace_seconds = max(_ROUNDS_OF_GRACE * round_seconds, _LEAST_GRACE_SECONDS)
        for name in [name for name, meter in self._meters.items() if configs.get(name) != meter.config]:
            self._meters.pop(name).poller.close()
        for name in configs.keys() - self._meters.keys():
            self._meters[name] = _Meter(configs[name], Poller(_source(configs[name])), self._clock())

    def read(self) -> dict[str, float]:
        """The watts at the wall. A meter that has failed, or has not answered yet, is left out."""
        readings = read_all({name: meter.poller for name, meter in self._meters.items()}, _DEADLINE_SECONDS)
        now = self._clock()
        for name, reading in readings.items():
            meter = self._meters[name]
            if isinstance(reading, Count) and not reading.repeated:
                meter.watts = sum(reading.parts.values()) * meter.config.scale
                meter.answered_at, meter.error = now, None
            elif now - meter.answered_at > self._grace_seconds:
                is_slow = isinstance(reading, Count) or str(reading).startswith("no answer")
                meter.watts, meter.error = (
                    None,
                    _TOO_SLOW.format(self._grace_seconds) if is_slow else str(reading),
                )
        return {name: meter.watts for name, meter in self._meters.items() if meter.watts is not None}

    def faults(self) -> list[Fault]:
        return [
            Fault("meter", f'the meter of limit "{name}"', meter.error)
            for name, meter in sorted(self._meters.items())
            if meter.error
        ]

    def close(self) -> None:
        self.configure({}, round_seconds=0)


def _source(config: MeterConfig) -> Source:
    if config.file:
        return _MeterFile(config.file)
    assert config.prometheus and config.metric, "the config has one source"
    return _MeterPage(config.prometheus, config.metric, config.labels)

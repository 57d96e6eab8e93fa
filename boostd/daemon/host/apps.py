"""An application while it runs: its source, its count and the power that it has had."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from boostd.allocation import App
from boostd.daemon.config.keys import AppConfig, ProgressConfig
from boostd.daemon.config.secrets import read_token_digest
from boostd.errors import InputError
from boostd.formats import Curves, CurveSet, Profile, Profiles, read_profiles, read_table
from boostd.planning.reports import Origin
from boostd.progress import Count, Poller, Source, SourceError, Tally
from boostd.progress.file import FileSource
from boostd.progress.prometheus import PrometheusSource
from boostd.progress.push import PushSource
from boostd.progress.spark import SparkSource


@dataclass(frozen=True)
class Entry:
    """An application with everything that its files hold."""

    config: AppConfig
    registered: bool = False
    """It came over HTTP, and so lives in the store and not in the config."""
    push_token_digest: str | None = None
    profile: Profile | Curves | None = None
    profile_digest: str | None = None
    origin: Origin = "config"
    """`registered` stands for "http"."""
    origin_note: str | None = None
    cgroup: str | None = None
    identity: str | None = None
    """Tells a job from an earlier one of the same name."""
    user: str | None = None
    weight_per_size: bool = False
    """Its weight multiplies its size even though it is given, as one in [[discover]] does."""

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def key(self) -> str:
        """Differs for a later job of the same name. No name holds a slash."""
        return f"{self.name}/{self.identity}" if self.identity else self.name

    @property
    def app(self) -> App:
        config = self.config
        return App(
            self.name, config.weight, len(config.zones), self.profile, config.min_watts, config.max_watts
        )


@dataclass
class RunningApp:
    entry: Entry
    poller: Poller | None
    """None for an application with no source of counts."""
    tally: Tally = field(default_factory=Tally)
    reading: Count | SourceError = field(default_factory=lambda: SourceError("not read yet."))
    boosted_seconds: float = 0
    cap_joules: float = 0
    drawn_joules: float = 0
    has_counted: bool = False
    is_metered: bool | None = None
    """Its total of joules can be relied on. None until the first look, which is where the total starts."""

    @property
    def has_counter(self) -> bool:
        """A job that was found need not count, so it is not stale before its first count."""
        return self.poller is not None and (self.has_counted or self.entry.origin != "cgroup")

    def close(self) -> None:
        if self.poller:
            self.poller.close()


def load_entries(configs: Iterable[AppConfig]) -> list[Entry]:
    """A profile file that several share is read once."""
    read = cache(read_priors)
    return [load_entry(config, read) for config in configs]


def read_priors(path: Path) -> Sequence[Profile | Curves]:
    table = read_table(path)
    if isinstance(table, CurveSet):
        return table.curves
    return table.profiles if isinstance(table, Profiles) else read_profiles(path)  # which names the fault


def load_entry(config: AppConfig, read: Callable[[Path], Sequence[Profile | Curves]] = read_priors) -> Entry:
    try:
        token_file = config.progress and config.progress.token_file
        token_digest = read_token_digest(token_file) if token_file else None
        if config.profile is None:
            return Entry(config, push_token_digest=token_digest)
        profiles = read(config.profile)
    except InputError as error:
        raise InputError(f'app "{config.name}": {error}') from error
    own = [profile for profile in profiles if profile.app == config.name or len(profiles) == 1]
    if not own:
        raise InputError(
            f'app "{config.name}": {config.profile} holds several profiles, and none has this name. '
            "Rename one, or give a file with one profile."
        )
    columns = (column for column in vars(own[0]).values() if isinstance(column, np.ndarray))
    profile_digest = hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()[:16]
    return Entry(config, False, token_digest, own[0], profile_digest)


def make_source(progress: ProgressConfig, round_seconds: float) -> Source:
    if progress.spark:
        return SparkSource(progress.spark, progress.app_id)
    if progress.prometheus and progress.metric:
        return PrometheusSource(progress.prometheus, progress.metric, progress.labels)
    if progress.file:
        return FileSource(progress.file)
    return PushSource(push_stale_seconds(progress, round_seconds))


def push_stale_seconds(progress: ProgressConfig, round_seconds: float) -> float:
    return progress.stale_seconds or max(5.0, 6 * round_seconds)

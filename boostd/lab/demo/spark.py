"""Real Spark applications under simulated RAPL: each runs for the share of the time that its cap allows."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import fmean

from boostd.daemon.config.keys import Config
from boostd.daemon.snapshot import Snapshot
from boostd.errors import BoostdError
from boostd.lab.demo.setup import cap_readers, device_folders
from boostd.lab.demo.throttle import Throttle
from boostd.lab.spark import STEADY, SparkApp, launch, read_event_log
from boostd.planning.statuses import RoundRecord
from boostd.power.simulated import cpu_share
from boostd.power.simulated_draw import BUSY_WATTS, Draw, set_draw
from boostd.progress import SourceError
from boostd.progress.spark import SparkSource
from boostd.ticking import ticking

NAMES = ("spark-1", "spark-2", "spark-3")
NEEDS_WATTS = (BUSY_WATTS, BUSY_WATTS, 45.0)
"""At any wattage, the cap past which each runs no faster and draws no more. Equals would gain nothing."""
_START_SECONDS = 300
_REST_SECONDS = 120
_TICK_SECONDS = 0.02


@dataclass(frozen=True)
class Pace:
    rounds: int
    tasks_per_second: float | None


@dataclass(frozen=True)
class SparkOutcome:
    name: str
    counted: int
    logged: int
    base: Pace
    boosted: Pace
    overall: Pace = Pace(0, None)
    mean_cap_watts: float | None = None
    mean_drawn_watts: float | None = None


class SparkApps:
    def __init__(self, apps: Sequence[SparkApp]) -> None:
        self._apps = apps

    @property
    def sources(self) -> dict[str, dict[str, str]]:
        return {app.name: {"spark": app.ui_url} for app in self._apps}

    def wait_until_working(self, stop: threading.Event) -> bool:
        give_up_at = time.monotonic() + _START_SECONDS
        for app in self._apps:
            while not (app.is_ready and _has_done_a_task(app)):
                if time.monotonic() > give_up_at or app.wait(0):
                    raise BoostdError(f'Spark application "{app.name}" did not get to work. Free some CPU.')
                if stop.wait(0.2):
                    return False
        return True

    @contextmanager
    def slowed(self, config: Config) -> Iterator[None]:
        caps, shares = cap_readers(config), dict[int, float]()
        needs_watts = NEEDS_WATTS if config.power.budget_watts else [BUSY_WATTS] * len(caps)
        for folder, need_watts in zip(device_folders(config), needs_watts, strict=True):
            set_draw(folder, Draw(demand_watts=need_watts))

        def follow_caps() -> None:
            for app, cap, need_watts in zip(self._apps, caps, needs_watts, strict=True):
                if (share := cpu_share(min(cap(), need_watts))) and share != shares.get(app.pid):
                    throttle.set_share(app.pid, share)
                    shares[app.pid] = share

        with Throttle() as throttle, ticking(follow_caps, _TICK_SECONDS):
            yield

    def final_counts(self, snapshot: Callable[[], Snapshot], stop: threading.Event) -> dict[str, int] | None:
        """The daemon's counts once the applications rest, so that no task can end after its last poll."""
        for app in self._apps:
            app.ask_to_rest()
        before, give_up_at = (
            snapshot(),
            time.monotonic() + _REST_SECONDS + 3 * snapshot().status.round_seconds,
        )
        while not stop.wait(_TICK_SECONDS) and time.monotonic() < give_up_at:
            now = snapshot()
            if now.timing.finished_at > before.timing.finished_at + 1:
                if _counts(now) == _counts(before) and all(app.busy is False for app in now.local.apps):
                    return _counts(now)
                before = now
        return None

    def outcomes(self, counts: Mapping[str, int], records: Sequence[RoundRecord]) -> list[SparkOutcome]:
        """Stops the applications, so that their event logs are whole."""
        for app in self._apps:
            app.ask_to_stop()
        outcomes = []
        for index, app in enumerate(self._apps):
            app.stop()
            statuses = [record.apps[index] for record in records]
            outcomes.append(
                SparkOutcome(
                    app.name,
                    counts[app.name],
                    read_event_log(app.log_path).tasks,
                    base=_pace(records, index, {False}),
                    boosted=_pace(records, index, {True}),
                    overall=_pace(records, index, {False, True}),
                    mean_cap_watts=_mean(status.cap_watts for status in statuses[:-1]),
                    mean_drawn_watts=_mean(status.drawn_watts for status in statuses[1:]),
                )
            )
        return outcomes


@contextmanager
def running_spark_apps(folder: Path) -> Iterator[SparkApps]:
    with ExitStack() as stack:
        yield SparkApps(
            [stack.enter_context(launch(STEADY, folder, name=name, repeat=True)) for name in NAMES]
        )


def _has_done_a_task(app: SparkApp) -> bool:
    with closing(SparkSource(app.ui_url)) as source, suppress(SourceError):
        return any(source.read().parts.values())
    return False


def _counts(snapshot: Snapshot) -> dict[str, int]:
    return {app.name: int(app.tasks) for app in snapshot.local.apps}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _pace(records: Sequence[RoundRecord], index: int, boosted: Collection[bool]) -> Pace:
    """From the daemon's own history, oldest first."""
    rounds, tasks, seconds = 0, 0.0, 0.0
    for first, second in pairwise(records):
        before, after = first.apps[index], second.apps[index]
        if before.boosted in boosted and not (before.stale or after.stale):
            rounds += 1
            tasks += after.tasks - before.tasks
            seconds += (
                datetime.fromisoformat(second.time) - datetime.fromisoformat(first.time)
            ).total_seconds()
    return Pace(rounds, tasks / seconds if seconds > 0 else None)

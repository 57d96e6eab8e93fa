"""`boostd demo --spark`."""

import math
import threading
from collections.abc import Sequence

from rich.table import Table

from boostd.cli.common.output import console, table
from boostd.cli.demo.background import in_background
from boostd.cli.demo.view import watch
from boostd.daemon.config.file import load_config
from boostd.errors import BoostdError
from boostd.lab.demo.setup import DemoSetup
from boostd.lab.demo.spark import NAMES, NEEDS_WATTS, Pace, SparkOutcome, running_spark_apps
from boostd.lab.spark import check_spark
from boostd.planning.statuses import RoundRecord
from boostd.power.simulated import cpu_share

SPARK_BUDGET_WATTS = 240.0
_TITLE = "Real Spark, slowed by a duty cycle in place of RAPL"
_COUNT_HEADERS = ("Application", ">Tasks counted", ">In its event log")


def play_spark(setup: DemoSetup, rounds: int | None, stop: threading.Event) -> None:
    check_spark()
    console().print(_opening(setup))
    with running_spark_apps(setup.folder / "logs") as spark_apps:
        if not spark_apps.wait_until_working(stop):
            return
        config = load_config(setup.write_config(spark_apps.sources, boosts=1))
        with in_background(config, None) as running:

            def is_over() -> bool:
                return running.ended.done() or running.status().round > (rounds or math.inf)

            with spark_apps.slowed(config):
                watch(running.status, running.url, is_over, stop)
                rows = running.daemon.store.rounds(running.status().round, config.state.history_rounds)
            stop.clear()
            console().print("Letting the applications rest, to compare the counts with their event logs.")
            counts = spark_apps.final_counts(lambda: running.daemon.snapshot, stop)
        if counts is None and not stop.is_set():
            raise BoostdError("the Spark applications did not come to rest. Free some CPU, and try again.")
        if not counts:
            return
        outcomes = spark_apps.outcomes(
            counts, [RoundRecord.model_validate_json(row) for _, row in reversed(rows)]
        )
    console().print(_watts_table(outcomes) if setup.budget_watts else _boosts_table(outcomes))
    if any(one.counted != one.logged for one in outcomes):
        raise BoostdError("the daemon's counts differ from the event logs.")
    console().print("The daemon's counts match the event logs.")


def _opening(setup: DemoSetup) -> str:
    shared = f"{setup.budget_watts:g} W" if setup.budget_watts else "one boost"
    words = (
        f"Starting {len(NAMES)} real Spark applications on loopback, to share {shared}. RAPL is simulated: "
        f"at base, an application is stopped for {1 - cpu_share(setup.base_watts):.0%} of the time."
    )
    if setup.budget_watts:
        words += (
            f" Each watt more stops it less, up to a need that the daemon is not told: "
            f"past {NEEDS_WATTS[-1]:g} W, {NAMES[-1]} is made to run no faster and to draw no more."
        )
    return words


def _boosts_table(outcomes: Sequence[SparkOutcome]) -> Table:
    listing = table(*_COUNT_HEADERS, ">Tasks/s at base", ">Tasks/s boosted", ">Boost gave", title=_TITLE)
    for one in outcomes:
        base, boosted = one.base.tasks_per_second, one.boosted.tasks_per_second
        gain = f"{boosted / base:.2f}x" if base and boosted else "-"
        listing.add_row(
            one.name, str(one.counted), str(one.logged), _shown(one.base), _shown(one.boosted), gain
        )
    return listing


def _watts_table(outcomes: Sequence[SparkOutcome]) -> Table:
    listing = table(*_COUNT_HEADERS, ">Need", ">Mean cap", ">Mean draw", ">Tasks/s", title=_TITLE)
    for one, need_watts in zip(outcomes, NEEDS_WATTS, strict=True):
        powers = (need_watts, one.mean_cap_watts, one.mean_drawn_watts)
        cells = ("-" if watts is None else f"{watts:.0f} W" for watts in powers)
        listing.add_row(one.name, str(one.counted), str(one.logged), *cells, _shown(one.overall))
    return listing


def _shown(pace: Pace) -> str:
    return "-" if pace.tasks_per_second is None else f"{pace.tasks_per_second:.1f} ({pace.rounds} rounds)"

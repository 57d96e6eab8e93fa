"""`boostd demo`: its options, and the simulated applications on one host or on a fleet."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from boostd.allocation import BASELINE_RULES, Settings
from boostd.choice import RULE_NAMES
from boostd.cli.common.output import console, start_logging
from boostd.cli.common.signals import on_signals
from boostd.cli.demo.background import in_background
from boostd.cli.demo.spark import SPARK_BUDGET_WATTS, play_spark
from boostd.cli.demo.view import print_curve_outcome, print_outcome, watch
from boostd.daemon.config.file import load_config
from boostd.daemon.config.values import DEFAULT_LISTEN, split_listen
from boostd.daemon.loop import Daemon
from boostd.errors import InputError
from boostd.lab.bundled import table1_profiles
from boostd.lab.curves import SimulatedRoom
from boostd.lab.demo.curve_apps import sharing_watts
from boostd.lab.demo.live_apps import LiveApps
from boostd.lab.demo.local_fleet import running_fleet
from boostd.lab.demo.rooms import gpu_jobs, unlike_jobs
from boostd.lab.demo.setup import DemoSetup
from boostd.lab.demo.simulated_apps import SimulatedApps

_DEMO_SECONDS = 60
_BOOSTS = 2
_HOSTS = 6

_Run = Callable[[DemoSetup, LiveApps, int | None, threading.Event], bool]
"""Plays the applications beside the daemon or daemons. False if it was stopped before they began."""


def command(
    rounds: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="0 runs until Ctrl-C.", show_default="about a minute's worth"),
    ] = None,
    round_seconds: Annotated[
        float | None, typer.Option(metavar="S", show_default="0.1; --watts 0.2; --fleet 0.5; --spark 2")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", show_default=f"{DEFAULT_LISTEN}, or else a free port")
    ] = None,
    rule: Annotated[
        str,
        typer.Option(
            help=f"One of {', '.join(RULE_NAMES)}; with --watts, also {' or '.join(BASELINE_RULES)}."
        ),
    ] = Settings.rule,
    blind: Annotated[
        bool, typer.Option("--blind", help="Give the daemon no profiles, only task counts.")
    ] = False,
    spark: Annotated[bool, typer.Option("--spark", help="Three real Spark applications.")] = False,
    fleet: Annotated[
        bool, typer.Option("--fleet", help="A real etcd and six hosts; with --watts, in two racks.")
    ] = False,
    watts: Annotated[
        bool, typer.Option("--watts", help="Share a budget at any wattage, in place of whole boosts.")
    ] = False,
    informed: Annotated[
        bool, typer.Option("--informed", help="With --watts: give the daemon the true curves.")
    ] = False,
    gpus: Annotated[
        bool, typer.Option("--gpus", help="With --watts: jobs that use both packages and GPUs.")
    ] = False,
) -> None:
    """Watch the daemon share power on simulated devices. Needs no root, and touches no hardware."""
    if spark and fleet:
        raise InputError("--spark and --fleet are separate demos. Choose one.")
    if gpus and (spark or not watts):
        raise InputError("--gpus goes with --watts, and not with --spark. Try `boostd demo --watts --gpus`.")
    if informed and (blind or spark):
        raise InputError(
            "--informed gives the daemon profiles, and --blind and --spark have none. Choose one."
        )
    if round_seconds is None:
        round_seconds = 2.0 if spark else 0.5 if fleet else 0.2 if watts else 0.1
    _check(round_seconds, listen, rule, watts)
    if rounds is None:
        rounds = max(1, round(_DEMO_SECONDS / round_seconds))
    start_logging(logging.ERROR)
    stop = threading.Event()
    on_signals(stop.set)
    with TemporaryDirectory(prefix="boostd-demo-") as folder:
        listen = listen or _usual_or_free(_HOSTS if fleet else 1)
        profiles = Path(folder, "profiles.csv") if informed or not (blind or spark or watts) else None
        setup = DemoSetup(Path(folder), rule, round_seconds, listen, profiles)
        run = _on_a_fleet if fleet else _on_one_host
        if spark:
            play_spark(
                replace(setup, budget_watts=SPARK_BUDGET_WATTS if watts else None), rounds or None, stop
            )
        elif watts:
            room = (gpu_jobs if gpus else unlike_jobs)(in_racks=fleet)
            _play_curves(setup, room, run, rounds or None, stop)
        else:
            _play_profiles(setup, run, rounds or None, stop)


def _play_profiles(setup: DemoSetup, run: _Run, rounds: int | None, stop: threading.Event) -> None:
    apps = SimulatedApps(table1_profiles(), setup.folder, setup.round_seconds)
    pace = f", {apps.pace:.3g} times as fast as they were recorded" if apps.pace > 1 else ""
    console().print(
        f"Twelve simulated applications share {_BOOSTS} boosts on simulated RAPL. They replay Spark runs "
        f"that were slowed by CPU throttling, not by RAPL{pace}."
    )
    if setup.profiles:
        apps.save_profiles(setup.profiles)
    if run(setup, apps, rounds, stop):
        print_outcome(apps.outcome(_BOOSTS), setup)


def _play_curves(
    setup: DemoSetup, room: SimulatedRoom, run: _Run, rounds: int | None, stop: threading.Event
) -> None:
    setup, apps = sharing_watts(setup, room)
    assert setup.budget_watts is not None
    pace = f" Time runs {apps.pace:.3g} times as fast." if apps.pace > 1 else ""
    limits = "".join(f" The limit of {limit.name} is {limit.watts:g} W." for limit in room.limits)
    console().print(
        f"{len(room.jobs)} jobs share {setup.budget_watts:g} W on {room.devices_in_words}, "
        f"all simulated.{limits} Their speeds and draws follow generated curves.{pace}"
    )
    if setup.profiles:
        apps.save_profiles(setup.profiles)
    if run(setup, apps, rounds, stop):
        print_curve_outcome(apps.outcome(setup.budget_watts), setup)


def _on_one_host(setup: DemoSetup, apps: LiveApps, rounds: int | None, stop: threading.Event) -> bool:
    config = load_config(setup.write_config(apps.sources, _BOOSTS))

    def playing(daemon: Daemon) -> AbstractContextManager[None]:
        # From the start of the first round. Work that was missing from it would make its caps look slow.
        timing = daemon.snapshot.timing
        started_at = timing.finished_at - timing.duration.total
        return apps.playing([config], lambda: daemon.snapshot.status.round == rounds, started_at)

    with in_background(config, rounds, applications=playing) as running:
        watch(running.status, running.url, running.ended.done, stop)
    return True


def _on_a_fleet(setup: DemoSetup, apps: LiveApps, rounds: int | None, stop: threading.Event) -> bool:
    console().print(f"Starting a real etcd, and a daemon for each of {_HOSTS} simulated two-package hosts.")
    with running_fleet(setup, apps.sources, _BOOSTS) as local_fleet:
        if not local_fleet.wait_until_joined(stop):
            return False
        for number, (url, process) in enumerate(
            zip(local_fleet.urls, local_fleet.processes, strict=True), start=1
        ):
            print(f"host-{number}: {url}, process {process.pid}", flush=True)
        ends_at = time.monotonic() + (rounds or math.inf) * setup.round_seconds
        with apps.playing(local_fleet.configs):
            watch(local_fleet.status, local_fleet.urls[0], lambda: time.monotonic() >= ends_at, stop)
    return True


def _check(round_seconds: float, listen: str | None, rule: str, watts: bool) -> None:
    if not 0.05 <= round_seconds <= 86_400:
        raise InputError("--round-seconds: give a number from 0.05 to 86400.")
    if rule in BASELINE_RULES and not watts:
        raise InputError(f"--rule: {rule} splits watts, not boosts. Add --watts.")
    if rule not in (rules := (*RULE_NAMES, *(BASELINE_RULES if watts else ()))):
        raise InputError(f"--rule: there is no such rule. Choose one of {', '.join(rules)}.")
    try:
        split_listen(listen or DEFAULT_LISTEN)
    except ValueError as error:
        raise InputError(f"--listen: {error}.") from error


def _usual_or_free(ports: int) -> str:
    host, port = split_listen(DEFAULT_LISTEN)
    try:
        for offset in range(ports):
            socket.create_server((host, port + offset)).close()
    except OSError:
        return f"{host}:0"
    return DEFAULT_LISTEN

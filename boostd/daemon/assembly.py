"""Builds a daemon from a config. Nothing is capped until it runs."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from queue import SimpleQueue

from boostd.daemon.config.keys import Config
from boostd.daemon.discovery.watch import MachineWatch
from boostd.daemon.host.hardware import hold_hardware, open_controller
from boostd.daemon.host.host import Host
from boostd.daemon.host.packages import Packages
from boostd.daemon.host.pinning import PinningWatch
from boostd.daemon.live_config import LiveConfig
from boostd.daemon.loop import Daemon, Mailbox
from boostd.daemon.roles.fleet_host import open_fleet_host
from boostd.daemon.roles.lone_host import LoneHost
from boostd.daemon.roles.role import Role
from boostd.daemon.state.state_pointer import pointing_to
from boostd.daemon.state.store import Store
from boostd.daemon.systemd_notify import Notifier
from boostd.power.simulated import is_simulated

_PINNING_EVERY_ROUNDS = 6


@contextmanager
def open_daemon(
    config: Config, config_path: Path | None = None, *, dry_run: bool = False
) -> Iterator[Daemon]:
    directory = None if dry_run else config.state.directory
    with ExitStack() as stack:
        sysfs = stack.enter_context(hold_hardware(config, dry_run=dry_run))
        if config_path and directory:
            stack.enter_context(pointing_to(config_path, directory))
        store = stack.enter_context(closing(Store(directory)))
        caps = open_controller(config, sysfs, time.monotonic, dry_run=dry_run)
        pinning = PinningWatch(sysfs)
        packages = Packages(caps, sysfs, time.monotonic, dry_run)
        host = Host(config.host_name, packages, pinning, time.monotonic, is_simulated(sysfs.root))
        mailbox: Mailbox = SimpleQueue()
        role: Role
        if config.fleet and not dry_run:  # a dry run must not take the fleet's tokens
            role = open_fleet_host(config, host, wake=lambda: mailbox.put(lambda: None))
        else:
            role = LoneHost(host, config, store)
        watch = MachineWatch(sysfs, directory)
        host.parts_of = lambda entries: watch.parts(entries, pinning.busy_cores)
        live_config = LiveConfig(config, host, role, store, watch)
        stack.enter_context(
            pinning.running(
                lambda: max(1, _PINNING_EVERY_ROUNDS * live_config.config.allocation.round_seconds)
            )
        )
        daemon = Daemon(
            live_config, host, role, store, watch, Notifier(os.environ), mailbox, config_path, dry_run
        )
        stack.enter_context(
            watch.running(
                lambda: daemon.between_rounds(live_config.follow_machine), lambda: daemon.is_playing
            )
        )
        yield daemon

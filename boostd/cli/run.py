import gc
import logging
import signal
from typing import Annotated

import typer

from boostd.api.server import ApiServer
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import start_logging
from boostd.cli.common.signals import on_signals
from boostd.daemon.assembly import open_daemon
from boostd.daemon.config.file import load_config
from boostd.words import counted

log = logging.getLogger(__name__)


def command(
    config_path: ConfigOption = DEFAULT_CONFIG,
    rounds: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N rounds.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Decide, but write no cap and no state.")
    ] = False,
) -> None:
    """Run the daemon. SIGHUP reloads the config; SIGTERM and Ctrl-C stop it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a reload that comes too early must not kill it
    start_logging()
    config = load_config(config_path)
    with open_daemon(config, config_path, dry_run=dry_run) as daemon, ApiServer(daemon, config.server) as api:

        def ready() -> None:
            gc.freeze()  # a full collection would otherwise pause a round to go through every import
            api.start()
            status = daemon.snapshot.status
            if status.simulated:
                log.info("RAPL is SIMULATED, in %s. No hardware is capped or measured.", config.sysfs_root)
            if dry_run:
                log.info("This is a dry run: no cap and no state is written.")
            if status.watch_only:
                log.info("Watching only: no cap is written, and no limit is held.")
            shared = f"{counted(status.boosts, 'boost')} of {status.boost_watts:g} W"
            if status.step_watts:
                shared = f"{status.budget_watts:g} W, in steps of {status.step_watts:g} W,"
            log.info(
                "Sharing %s by %s; this host has %s. Status at %s",
                *(shared, status.rule),
                *(counted(len(daemon.host.apps), "application"), api.url),
            )

        on_signals(daemon.stop, daemon.reload)
        daemon.run(rounds, ready)

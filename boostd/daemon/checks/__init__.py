"""Everything that would stop or weaken a run, found without starting one."""

import math
from collections.abc import Iterator
from pathlib import Path

from boostd.daemon.checks.hardware import hardware_faults, highest_caps, missing_packages
from boostd.daemon.checks.probe import probe_faults
from boostd.daemon.checks.service import service_faults
from boostd.daemon.checks.state import state_faults
from boostd.daemon.config.keys import Config
from boostd.daemon.config.values import is_loopback, split_listen
from boostd.daemon.host.apps import Entry, load_entry, make_source
from boostd.daemon.host.pinning import pinning_fault
from boostd.daemon.live_config import admin_token, check_rule, never_fitting
from boostd.daemon.roles.fleet_access import check_fleet
from boostd.errors import BoostdError, Fault, InputError
from boostd.power import Sysfs
from boostd.progress import diagnose_sources
from boostd.words import counted


def find_faults(config: Config, as_service: bool = False) -> list[Fault]:
    checks = [
        _apps,
        _nothing_to_decide,
        state_faults,
        hardware_faults,
        probe_faults,
        _server,
        _sources,
        _pinning,
        _fleet,
    ]
    if as_service:
        checks.append(service_faults)
    return [fault for check in checks for fault in check(config)]


def _apps(config: Config) -> Iterator[Fault]:
    for app in config.apps:
        try:
            load_entry(app)
        except InputError as error:
            subject = f'app "{app.name}"'
            yield Fault("config", subject, str(error).removeprefix(f"{subject}: "))
    entries = list({app.name: Entry(app) for app in config.apps}.values())
    yield from never_fitting(config, entries)
    try:
        check_rule(config, entries)
    except InputError as error:
        yield Fault("config", "allocation.rule", str(error))


def _nothing_to_decide(config: Config) -> Iterator[Fault]:
    power, packages = config.power, len(config.owners)
    if config.fleet or not packages or missing_packages(config):  # a fleet's budget is for other hosts too
        return
    highest = highest_caps(config)
    for app in config.apps:
        highest |= {
            zone: min(highest[zone], app.max_watts or math.inf) for zone in highest.keys() & app.zones
        }
    most_watts = sum(highest.get(zone, math.inf) for zone in config.owners)
    if config.settings.mode.budget_watts(packages) >= most_watts:
        key = "budget_watts" if power.budget_watts else "boosts"
        message = (
            f"it allows the highest cap on all of the config's {counted(packages, 'package')} at once, so "
            "there is nothing to decide. Lower it to what the rack can supply, or add applications."
        )
        yield Fault("size", f"power.{key}", message, "warning")


def _server(config: Config) -> Iterator[Fault]:
    server = config.server
    token_digest, fault = admin_token(config)
    if fault:
        yield fault
    elif server.token_file and _is_world_readable(server.token_file):
        message = f"every user can read it. Run `chmod 600 {server.token_file}`."
        yield Fault("token", "server.token_file", message, "warning")
    for app in config.apps:
        if app.progress and app.progress.push and not (server.token_file or app.progress.token_file):
            message = "nothing can be pushed without a token. Set [server] token_file."
            yield Fault("token", f'app "{app.name}"', message, "warning")
    if token_digest and not server.tls_cert_file and not is_loopback(split_listen(server.listen)[0]):
        message = "tokens would cross the network in the clear. Set tls_cert_file, or listen on 127.0.0.1."
        yield Fault("token", "server.listen", message, "warning")


def _sources(config: Config) -> Iterator[Fault]:
    round_seconds = config.allocation.round_seconds
    pulled = {app.name: app.progress for app in config.apps if app.progress and not app.progress.push}
    sources = {name: make_source(progress, round_seconds) for name, progress in pulled.items()}
    yield from diagnose_sources(sources, config.deadline_seconds)


def _pinning(config: Config) -> Iterator[Fault]:
    for app in config.apps:
        if app.processes and (fault := pinning_fault(Sysfs(config.sysfs_root), app)):
            yield fault


def _fleet(config: Config) -> Iterator[Fault]:
    if config.fleet:
        try:
            yield from check_fleet(config)
        except BoostdError as error:
            yield Fault("config" if isinstance(error, InputError) else "fleet", "fleet", str(error))


def _is_world_readable(path: Path) -> bool:
    return bool(path.stat().st_mode & 0o004)

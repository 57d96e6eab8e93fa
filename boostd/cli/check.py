import socket
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace

import httpx
import typer

from boostd.api.tls import check_tls
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag, print_json
from boostd.daemon.checks import find_faults
from boostd.daemon.checks.state import is_running
from boostd.daemon.config.file import inspect_config
from boostd.daemon.config.keys import Config, ServerConfig
from boostd.daemon.config.values import split_listen
from boostd.daemon.discovery.checks import discovery_faults, with_found_apps
from boostd.daemon.host.hardware import is_service
from boostd.errors import BoostdError, Fault, InputError
from boostd.power import OriginalLimitsFile
from boostd.words import counted


def command(config_path: ConfigOption = DEFAULT_CONFIG, json: JsonFlag = False) -> None:
    """Find every fault before a run, each with its remedy. It moves each limit by 1 W and back."""
    config, faults = inspect_config(config_path)
    faults += discovery_faults(config)
    excused = _forgotten(config) - config.owners.keys()
    config = with_found_apps(config)
    faults += find_faults(config, as_service=is_service() or config_path.absolute() == DEFAULT_CONFIG)
    faults += _server_faults(config)
    faults = [replace(fault, severity="warning") if fault.subject in excused else fault for fault in faults]
    errors = [fault for fault in faults if fault.severity == "error"]
    if json:
        print_json({"ok": not errors, "faults": [asdict(fault) for fault in faults]})
    else:
        for fault in sorted(faults, key=lambda fault: fault.severity):
            print(f"{fault.severity}: {fault}")
        noun = "package" if config.power.gpus == "none" else "device"
        zones = counted(
            len(config.owners), f"simulated {noun}" if config.power.backend == "simulated" else noun
        )
        ready = f"Ready to run {counted(len(config.apps), 'application')} on {zones}."
        ready = ready if config.apps else "Ready to run."
        if config.power.watch_only:
            ready += " It will only watch, and write no cap."
        print(f"Faults to mend: {len(errors)}." if errors else ready)
    if errors:
        raise typer.Exit(2 if any(fault.kind == "config" for fault in errors) else 1)


def _forgotten(config: Config) -> set[str]:
    """A run goes on without these, if they still cannot be capped."""
    with suppress(BoostdError):
        if saved := OriginalLimitsFile(config.state.directory).forgotten.load():
            return set(saved.originals)
    return set()


def _server_faults(config: Config) -> Iterator[Fault]:
    try:
        check_tls(config.server)
    except InputError as error:
        yield Fault("config", "server", str(error))
    if is_running(config):
        if _says_not_ready(config.server):
            message = "not every cap is in force, or the caps are over the budget. Its log says why."
            yield Fault("cap", "the running boostd", message)
        return
    host, port = split_listen(config.server.listen)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        message = (
            f"cannot listen on {config.server.listen}: {str(error.strerror).partition(' (')[0]}. "
            "Stop what uses that port, or choose another port or an address of this host."
        )
        yield Fault("server", "server.listen", message)


def _says_not_ready(server: ServerConfig) -> bool:
    """No answer is no verdict: the config may have been edited since that daemon started."""
    if split_listen(server.listen)[1]:
        with suppress(httpx.HTTPError):  # nothing secret is sent, so the certificate is not verified
            answer = httpx.get(f"{server.url}/readyz", verify=False, trust_env=False, timeout=2)
            return answer.status_code == 503
    return False

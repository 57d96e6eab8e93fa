"""What goes wrong only under the systemd unit, whose sandbox `check` runs outside of."""

from collections.abc import Iterator
from pathlib import Path

from boostd.daemon.config.keys import Config
from boostd.daemon.config.values import split_listen
from boostd.daemon.host.hardware import on_stop_fault
from boostd.daemon.state.state_pointer import DEFAULT_STATE_DIRECTORY
from boostd.errors import Fault

_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_FIRST_UNPRIVILEGED_PORT = 1024
_GPU_DROP_IN = Path("/usr/local/lib/systemd/system/boostd.service.d/gpus.conf")
_SEE = 'See "The sandbox" in docs/operators/install.md.'


def service_faults(config: Config) -> Iterator[Fault]:
    """Warnings only, since a drop-in may have opened the sandbox."""
    if fault := on_stop_fault(config):
        yield fault
    if config.power.gpus != "none" and config.power.backend != "simulated" and not _GPU_DROP_IN.exists():
        message = "the service's sandbox hides GPUs. Run `sudo boostd install` again, which opens it to them."
        yield Fault("sandbox", "power.gpus", message, "warning")
    if not config.state.directory.is_relative_to(DEFAULT_STATE_DIRECTORY):
        message = f"the service can write there only if its unit has ReadWritePaths= for it. {_SEE}"
        yield Fault("sandbox", "state.directory", message, "warning")
    if 0 < split_listen(config.server.listen)[1] < _FIRST_UNPRIVILEGED_PORT:
        message = f"the service can use this port only with CAP_NET_BIND_SERVICE. {_SEE}"
        yield Fault("sandbox", "server.listen", message, "warning")
    for path in dict.fromkeys(_files(config.model_dump(exclude={"state", "power"}))):
        if any(map(path.resolve().is_relative_to, _HIDDEN)):
            message = f"the service cannot see this folder. Move the file, or open the sandbox to it. {_SEE}"
            yield Fault("sandbox", str(path), message, "warning")


def _files(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)

"""Opens the backend that the config names, as its one writer. There is no falling back to the other."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from boostd.daemon.config.keys import Config
from boostd.errors import BoostdError, Fault
from boostd.power import CapController, OriginalLimitsFile, Sysfs, sole_writer, survey
from boostd.power.devices import Devices, lock_folders
from boostd.power.diagnosis import no_packages
from boostd.power.nvidia.simulated import gpu_name
from boostd.power.probe.record import probed_devices
from boostd.power.simulated import SimulatedSysfs, is_simulated, lay_out
from boostd.power.sysfs import DrySysfs
from boostd.power.watcher import CapWatcher

log = logging.getLogger(__name__)


@contextmanager
def hold_hardware(config: Config, *, dry_run: bool) -> Iterator[Sysfs]:
    """A dry run takes no lock and leaves no file, so it can run beside the real daemon."""
    root, simulated = config.sysfs_root, config.power.backend == "simulated"
    with ExitStack() as stack:
        if not simulated and (config.apps or config.finds_apps) and config.power.gpus == "none":
            _refuse_a_machine_with_no_zones(Sysfs(root), config.state.directory)
        if is_service() and (fault := on_stop_fault(config)):
            log.warning("%s", fault)
        if not dry_run:
            _make_state_directory(config.state.directory)
            stack.enter_context(sole_writer(config.state.directory))
        if simulated:
            if dry_run:
                root = Path(stack.enter_context(TemporaryDirectory(prefix="boostd-")))
            lay_out(root, {*config.owners, *simulated_names(config)})
        sysfs = SimulatedSysfs(root) if simulated else Sysfs(root)
        for folder in () if dry_run or config.power.watch_only else lock_folders(sysfs):
            stack.enter_context(sole_writer(folder))
        if isinstance(sysfs, SimulatedSysfs):
            stack.enter_context(sysfs.running())
        yield sysfs


@contextmanager
def devices_to_look_at(config: Config) -> Iterator[Sysfs]:
    """Takes no lock. Simulated devices are laid out in a passing folder, since no run may have made them."""
    if config.power.backend != "simulated":
        yield Sysfs(config.sysfs_root)
        return
    names, sysfs = {*config.owners, *simulated_names(config)}, Sysfs(config.sysfs_root)
    devices = map(Devices(sysfs).open, simulated_names(config))
    if is_simulated(sysfs.root) and all(device.is_present() for device in devices):
        yield sysfs
        return
    with TemporaryDirectory(prefix="boostd-") as folder:
        lay_out(Path(folder), names)
        yield Sysfs(Path(folder))


def simulated_names(config: Config) -> list[str]:
    gpus = 0 if config.power.gpus == "none" else config.power.simulated_gpus
    return [*(f"package-{n}" for n in range(config.power.simulated_packages)), *map(gpu_name, range(gpus))]


def open_devices(config: Config, sysfs: Sysfs) -> Devices:
    return Devices(sysfs, probed_devices(config.state.directory, sysfs))


def open_controller(
    config: Config, sysfs: Sysfs, clock: Callable[[], float], *, dry_run: bool = False
) -> CapController:
    if config.power.watch_only:
        return CapWatcher(open_devices(config, sysfs), config.power.levels, clock)
    file = None if dry_run else OriginalLimitsFile(config.state.directory)
    devices = open_devices(config, DrySysfs(sysfs.root) if dry_run else sysfs)
    return CapController(devices.sysfs, config.power.levels, file, clock, devices=devices)


def is_service() -> bool:
    """Whether systemd runs this process as a service. A desktop's terminal has INVOCATION_ID too."""
    return "NOTIFY_SOCKET" in os.environ


def on_stop_fault(config: Config) -> Fault | None:
    """For a service, which is restarted at every upgrade. A fleet's host stays at base in any case."""
    if "on_stop" in config.power.model_fields_set or config.fleet or config.power.watch_only:
        return None
    message = (
        "it is not set, so each stop or restart of the service lifts the caps to the original limits, "
        'outside the budget. Set on_stop = "base" to keep the budget, or "original" to keep this.'
    )
    return Fault("config", "power.on_stop", message, "warning")


def _refuse_a_machine_with_no_zones(sysfs: Sysfs, state_directory: Path) -> None:
    """Unless it had some at the last run: then its driver is late, and they are waited for."""
    found = survey(sysfs)
    had_zones = sysfs.powercap.is_dir() and OriginalLimitsFile(state_directory).path.exists()
    if not found.packages and (found.unreadable or not had_zones):
        raise BoostdError(str(no_packages(sysfs, found)))


def _make_state_directory(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BoostdError(
            f"{directory}: cannot make the state directory ({error.strerror}). "
            "Run boostd as root, or set another [state] directory."
        ) from error

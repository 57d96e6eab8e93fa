"""Sets the caps with no daemon running. After a crash this must work even if the config is broken.

It must be quick too, so the config's modules, and numpy with them, are loaded only if they are needed.
"""

import logging
import shlex
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from boostd.daemon.state import state_pointer
from boostd.errors import BoostdError, InputError
from boostd.power import CapController, Levels, LockedError, OriginalLimitsFile, Sysfs, sole_writer
from boostd.power.devices import Devices, lock_folders
from boostd.power.errors import explain
from boostd.power.original_limits import OriginalLimits
from boostd.power.simulated import SimulatedSysfs, is_simulated
from boostd.words import listed

if TYPE_CHECKING:
    from boostd.daemon.config.keys import Config

log = logging.getLogger(__name__)

_FORGET_WAIT_SECONDS = 15


def at_base_notice(
    base_watts: float | Collection[float], config_path: Path | None, state_directory: Path | None = None
) -> str:
    """The command names the state directory if it can, and so works whatever becomes of the config."""
    if state_directory:
        command = OriginalLimitsFile(state_directory).command("--to original")
    else:
        config = f"-c {shlex.quote(str(config_path.absolute()))} " if config_path else ""
        command = f"`boostd reset {config}--to original`"
    bases = sorted(set(base_watts)) if isinstance(base_watts, Collection) else [base_watts]
    watts = f"{bases[0]:g} to {bases[-1]:g}" if len(bases) > 1 else f"{bases[0]:g}"
    return f"Every managed package is at base, {watts} W. To get the original limits back, run {command}."


def reset(config_path: Path, to_base: bool, state_directory: Path | None, managed_only: bool) -> str:
    """Returns what was done, in words. With `managed_only`, packages never taken are left alone."""
    known = state_directory or _pointed_directory(config_path)
    needs_config = not known or (to_base and not managed_only)
    config, refusal = _try_config(config_path) if needs_config else (None, None)
    directory = known or (config.state.directory if config else state_pointer.usual_state_directory())
    if (
        config
        and to_base
        and not (managed_only or config.power.watch_only)
        and directory == config.state.directory
    ):
        return _lower_configured(config, config_path)
    saved = OriginalLimitsFile(directory).load()
    if saved is None:
        if refusal and not (state_directory and not config_path.exists()):
            raise refusal
        return f"No original limits are saved in {directory}, so boostd holds no package. Nothing changed."
    if refusal and config_path.exists():
        log.warning("%s\nGoing by the packages recorded in %s instead.", refusal, directory)
    with _controller(saved, directory) as caps:
        message = _lower(caps, {}, (), directory) if to_base else _give_back(caps, saved)
    state_pointer.forget(config_path)
    return message


def forget_package(config_path: Path, name: str, state_directory: Path | None) -> str:
    """Take a package out of the budget, whether or not a daemon runs. Returns what was done, in words."""
    config, _ = _try_config(config_path)
    directory = state_directory or _pointed_directory(config_path)
    directory = directory or (config.state.directory if config else state_pointer.usual_state_directory())
    file = OriginalLimitsFile(directory)
    # One that could never be capped is in no record, and is forgotten so that a run goes on without it.
    saved = file.load() or OriginalLimits(str(config.sysfs_root if config else "/sys"), Levels.base_watts, {})
    devices = Devices(Sysfs(Path(saved.sysfs)))
    name = CapController(devices.sysfs, saved.levels, file, devices=devices).proper_name(name)
    if not directory.is_dir() or not (name in saved.originals or devices.open(name).is_present()):
        held = listed(list(saved.originals)) if saved.originals else "none"
        raise InputError(f"{name}: the record in {directory} has no such package. It holds {held}.")
    try:
        with _controller(saved, directory) as caps:
            caps.take({}, lower=False)
            error = caps.forget(name)
    except LockedError:
        _have_the_daemon_forget(file, name)
        return f"{name} is forgotten by the running boostd, and outside the budget from now on."
    limits = "Its limits could not be restored, and stay as they are" if error else "It has its own limits"
    return f"{name} is forgotten, and outside the budget from now on. {limits}."


def _have_the_daemon_forget(file: OriginalLimitsFile, name: str) -> None:
    request, deadline = file.forget_request(name), time.monotonic() + _FORGET_WAIT_SECONDS
    request.touch()
    try:
        while request.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        request.unlink(missing_ok=True)
    is_held, is_forgotten = (
        name in one.originals if one else False for one in (file.load(), file.forgotten.load())
    )
    if is_held or not is_forgotten:
        raise BoostdError(
            f"{name}: the running boostd keeps it. If an application owns it, take it out of that one and "
            "reload. Or stop boostd, and run this again."
        )


def _pointed_directory(config_path: Path) -> Path | None:
    """The config may have been edited since the daemon started, so the daemon's pointer comes first."""
    pointed = state_pointer.pointed_directory(config_path)
    return pointed if pointed and pointed.is_dir() else None


def _try_config(path: Path) -> tuple["Config | None", InputError | None]:
    from boostd.daemon.config.file import load_config

    try:
        return load_config(path), None
    except InputError as error:
        return None, error


def _lower_configured(config: "Config", config_path: Path) -> str:
    from boostd.daemon.discovery.checks import with_found_apps
    from boostd.daemon.host.hardware import hold_hardware, open_devices

    originals_file: OriginalLimitsFile | None = OriginalLimitsFile(config.state.directory)
    levels = config.power.levels
    try:
        if saved := OriginalLimitsFile(config.state.directory).load():
            # Only a daemon knows the budget in force, and so whether a higher base fits.
            bases = {name: saved.range_of(name).base_watts for name in saved.originals}
            levels = replace(levels, most_base_watts=bases)
    except BoostdError as error:
        log.warning("%s", error)
        originals_file = None  # lowering matters more, and must not pass off today's caps as originals
    with hold_hardware(config, dry_run=False) as sysfs:
        caps = CapController(sysfs, levels, originals_file, devices=open_devices(config, sysfs))
        named = {caps.proper_name(zone): app for zone, app in config.owners.items()}
        message = _lower(
            caps, named, with_found_apps(config).owners.keys() - config.owners.keys(), config.state.directory
        )
    state_pointer.forget(config_path)
    return message


@contextmanager
def _controller(saved: OriginalLimits, directory: Path) -> Iterator[CapController]:
    root = Path(saved.sysfs)
    sysfs = SimulatedSysfs(root) if is_simulated(root) else Sysfs(root)
    with ExitStack() as stack:
        stack.enter_context(sole_writer(directory))
        for folder in lock_folders(sysfs):
            stack.enter_context(sole_writer(folder))
        yield CapController(sysfs, saved.levels, OriginalLimitsFile(directory))


def _give_back(caps: CapController, saved: OriginalLimits) -> str:
    caps.take({}, lower=False)
    entries = dict(caps.managed)
    if faults := caps.give_back():
        raise BoostdError("\n".join(map(str, faults)))
    outcomes: dict[str, list[str]] = {}
    for name, entry in entries.items():
        if not entry.is_seen or entry.original != saved.originals[name]:
            outcome = "The limits of {} are left as they are: they were set anew, as a reboot does."
        elif entry.original.is_guess:
            outcome = (
                "The firmware's limits of {} are not known, so a guess is set. A reboot brings them back."
            )
        else:
            outcome = "The original limits are back on {}."
        outcomes.setdefault(outcome, []).append(name)
    return " ".join(outcome.format(", ".join(names)) for outcome, names in outcomes.items())


def _lower(caps: CapController, owners: Mapping[str, str], found: Collection[str], directory: Path) -> str:
    """It raises only what a killed probe left low. No budget is known, and a base on record may be stale."""
    saved = caps.originals_file.load() if caps.originals_file else None
    caps.take({}, budget_watts=0)
    caps.take(owners, may_be_late=True, budget_watts=None if saved and saved.is_probing else 0)
    failures = {name: error for name, error in caps.take_each(found).items() if not caps.is_forgotten(name)}
    failures |= {name: entry.failure for name, entry in caps.managed.items() if entry.failure}
    stuck = [
        f"{name}: {explain(error, owners.get(name))}"
        + ("" if name in owners else f" If no application needs it, {caps.forget_advice(name)}")
        for name, error in failures.items()
    ]
    faults = (fault for entry in caps.managed.values() for fault in entry.device.faults())
    stuck += [str(fault) for fault in faults if fault.severity == "error"]  # a cap that will not last
    if stuck:
        raise BoostdError("\n".join(stuck))
    bases = [entry.base_watts for entry in caps.managed.values()]
    return at_base_notice(bases or caps.levels.base_watts, None, directory)

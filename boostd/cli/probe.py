"""`boostd probe`."""

import json as json_format
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from boostd.cli.common import probe_view as view
from boostd.cli.common.options import DEFAULT_CONFIG, DEFAULT_SYSFS, ConfigOption
from boostd.cli.common.output import JsonFlag, print_json, warn
from boostd.cli.common.signals import on_signals
from boostd.daemon.checks.probe import takes_every_package
from boostd.daemon.config.conflicts import misfits
from boostd.daemon.config.edit import set_power_keys
from boostd.daemon.config.file import inspect_config
from boostd.daemon.config.keys import AppConfig, Config, PowerConfig, StateConfig
from boostd.daemon.host.hardware import hold_hardware
from boostd.daemon.state.state_pointer import DEFAULT_STATE_DIRECTORY
from boostd.errors import BoostdError, Fault, InputError
from boostd.power import LockedError, OriginalLimitsFile, Sysfs, package_cpus, survey
from boostd.power.devices import Devices
from boostd.power.diagnosis import diagnose
from boostd.power.probe.advice import Advice, advise
from boostd.power.probe.caps import ProbeCaps
from boostd.power.probe.findings import Findings, findings_of
from boostd.power.probe.load import loading
from boostd.power.probe.record import Probe, cpu_model, is_modelled, save_probe
from boostd.power.probe.report import describe_zones, report
from boostd.power.probe.steps import Course, Stepper
from boostd.power.simulated import is_simulated
from boostd.power.topology import cpu_list
from boostd.words import listed

_SECONDS_TO_READ_THE_PLAN = 5


def command(
    context: typer.Context,
    config_path: ConfigOption = DEFAULT_CONFIG,
    no_load: Annotated[bool, typer.Option("--no-load", help="Add no load: measure what is running.")] = False,
    save: Annotated[bool, typer.Option("--save", help="Put the values into the config.")] = False,
    report_path: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Write a report to attach to a bug.")
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="About how long to take: 2 to 600.")] = 60,
    sysfs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With no config: zones are under DIR/class/powercap.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With no config: the state directory.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Measure what caps do on this machine, outside any budget, and give the config lines to use."""
    if not 2 <= seconds <= 600:
        raise InputError("--seconds: give 2 to 600.")
    source = context.get_parameter_source("config_path")
    needs_config = save or (source is not None and source.name != "DEFAULT")
    config = _config(config_path, needs_config, sysfs, state_dir)
    if config.power.watch_only:
        raise InputError("the probe moves caps, and the config has watch_only = true. Switch that off first.")
    if report_path:
        _refuse_a_bad_report_path(report_path, config_path)
    with _locked(config) as files:
        zones = describe_zones(files)
        probe, courses = _measure(config, files, seconds, load=not no_load)
        _keep(config.state.directory, probe)
    advice = advise(probe.packages, config.power.step_watts)
    if json:
        print_json(view.as_json(probe, advice))
    else:
        view.show_findings(probe)
        view.show_advice(probe, advice)
    sys.stdout.flush()
    if report_path:
        report_path.write_text(json_format.dumps(report(probe, zones, courses)) + "\n")
        view.say(f"Wrote the report to {report_path}.")
    if failures := [f"{one.name}: {one.failure}" for one in probe.devices if one.failure]:
        raise BoostdError("\n".join(failures))
    if save:
        _save(config_path, config, probe, advice)


def _config(path: Path, is_needed: bool, sysfs: Path | None, state_directory: Path | None) -> Config:
    if is_needed and (sysfs or state_directory):
        raise InputError("--sysfs and --state-dir stand in for a config. Leave them out with -c or --save.")
    if sysfs or state_directory or not (is_needed or os.path.lexists(path)):
        return Config(
            power=PowerConfig(sysfs=(sysfs or DEFAULT_SYSFS).absolute()),
            state=StateConfig(directory=(state_directory or DEFAULT_STATE_DIRECTORY).absolute()),
        )
    config, faults = inspect_config(path)
    # The probe is how one finds a budget that fits, and it needs no application.
    harmless = list(misfits(config, config.apps))
    if faults := [fault for fault in faults if fault not in harmless and fault.subject != "apps"]:
        raise InputError("\n  ".join([f"{path} cannot be used:", *map(str, faults)]))
    return config


def _refuse_a_bad_report_path(path: Path, config_path: Path) -> None:
    if path.resolve() == config_path.resolve():
        raise InputError(f"--report: {path} is the config. Name another file.")
    is_writable = os.access(path if path.exists() else path.parent, os.W_OK)
    if path.is_dir() or not path.parent.is_dir() or not is_writable:
        raise InputError(
            f"--report: {path} cannot be written. Name a file in a folder that you can write to."
        )


@contextmanager
def _locked(config: Config) -> Iterator[Sysfs]:
    if config.power.backend == "rapl":
        files = Sysfs(config.sysfs_root)
        if faults := diagnose(files, dict.fromkeys(_names(config, Devices(files))), try_writes=False):
            raise BoostdError("\n".join(map(str, faults)))
    with suppress(OSError):  # as private as the service makes it; `hold_hardware` explains a failure
        config.state.directory.mkdir(mode=0o700, parents=True)
    with ExitStack() as stack:
        try:
            files = stack.enter_context(hold_hardware(config, dry_run=False))
        except LockedError as error:
            advice = "For the service: `systemctl stop boostd`, probe, then `systemctl start boostd`."
            raise LockedError(f"{error} {advice}") from None
        yield files


def _names(config: Config, devices: Devices) -> list[str]:
    named = [devices.proper_name(zone) for zone in config.owners]
    if not takes_every_package(config):
        return named
    zones, gpus = (
        survey(devices.sysfs).packages,
        () if config.power.gpus == "none" else devices.gpus.listing().gpus,
    )
    # Where none can be capped, the diagnosis of each says why.
    return list(dict.fromkeys([*(n for n in zones if zones[n].is_ownable), *gpus, *named])) or list(zones)


def _measure(config: Config, sysfs: Sysfs, seconds: float, load: bool) -> tuple[Probe, list[Course]]:
    file, simulated, devices = OriginalLimitsFile(config.state.directory), is_modelled(sysfs), Devices(sysfs)
    caps = ProbeCaps(sysfs, config.power.levels, file, _names(config, devices), devices)
    cpus = {name: package_cpus(sysfs, [name]) for name in caps.names}
    adds_load = load and not is_simulated(sysfs.root)  # simulated RAPL is busy by itself
    wanted_cpus = frozenset().union(*cpus.values()) if adds_load else ()
    stop = _Stop()
    if simulated:
        view.say(view.SIMULATED)
    view.show_plan(caps, file, seconds, adds_load)
    if sys.stderr.isatty():
        view.say(f"Starting in {_SECONDS_TO_READ_THE_PLAN} s.")
        stop.wait(_SECONDS_TO_READ_THE_PLAN)
    with caps.borrowed(), loading(wanted_cpus) as loaded_cpus:
        stepper, numbers = Stepper(sysfs, caps, stop.check), count(1)
        stepper.run(seconds, lambda title, steps: view.show_step(next(numbers), title, steps))
        default_wait_seconds = caps.default_wait_seconds
    stop.check()
    view.say("The limits are back as they were.")
    if caps.left_capped:
        view.say(f"So boostd still holds {listed(caps.left_capped)}, until {file.command('--to original')}.")

    def findings(course: Course) -> Findings:
        if course.name not in caps.loadable:
            return findings_of(course, False).noting(*caps.notes[course.name])
        missed = cpus[course.name] - loaded_cpus
        # A model draws what it is told to, whichever CPUs it claims to have.
        is_loaded = load and (simulated or bool(cpus[course.name] and not missed))
        found = findings_of(course, is_loaded).noting(*caps.notes[course.name])
        if load and not is_loaded:
            which = f"CPUs {cpu_list(missed)}" if missed else "its CPUs, which sysfs does not list"
            return found.noting(f"no load could be put on {which}. Run the probe outside any cpuset.")
        return found

    now = datetime.now(UTC).isoformat(timespec="seconds")
    packages = tuple(findings(course) for course in stepper.courses if course.name in caps.loadable)
    gpus = tuple(findings(course) for course in stepper.courses if course.name not in caps.loadable)
    probe = Probe(
        now, simulated, cpu_model(), config.power.window_seconds, default_wait_seconds, packages, gpus
    )
    return probe, stepper.courses


class _Stop:
    """A signal only sets a flag, so that none can cut short the putting back of the limits."""

    def __init__(self) -> None:
        self._is_asked = False
        on_signals(self._ask)
        signal.signal(signal.SIGQUIT, lambda *_: self._ask())
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z would leave the load on and the caps low

    def check(self) -> None:
        if self._is_asked:
            raise BoostdError("the probe was interrupted. The limits are back as they were.")

    def wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.check()
            time.sleep(0.05)

    def _ask(self) -> None:
        self._is_asked = True


def _keep(directory: Path, probe: Probe) -> None:
    """One that learned nothing does not replace one that did."""
    try:
        if any(one.holds is not None for one in probe.devices):
            save_probe(directory, probe)
    except OSError as error:
        warn(f"{directory}: the result cannot be kept ({error.strerror}), so `check` will not use it.")


def _save(path: Path, config: Config, probe: Probe, advice: Advice | None) -> None:
    if advice is None or len(advice.packages) < len(probe.packages):
        raise BoostdError(f"{path} is left as it is: {view.why_no_advice(probe, advice)}.")

    def budget_faults(changed: Config) -> Iterator[Fault]:
        if changed.power.packages == "all":
            unowned = [AppConfig(name=n, zones=[n]) for n in advice.packages if n not in changed.owners]
            yield from misfits(changed, [*changed.apps, *unowned])

    set_power_keys(path, advice.keys, budget_faults)
    view.say(f"Saved {', '.join(advice.keys)} in {path}.")
    power, packages = config.power, len(advice.packages)
    if power.budget_watts is None:
        levels = (power.levels, power.model_copy(update=advice.keys).levels)
        old_watts, new_watts = (one.budget_watts(packages, power.boosts) for one in levels)
        if new_watts != old_watts:
            warn(
                f"with boosts = {power.boosts}, these levels change the budget from {old_watts:g} W to "
                f"{new_watts:g} W. To fix it in watts, set budget_watts in place of boosts."
            )

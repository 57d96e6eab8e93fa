"""Where the config disagrees with what `boostd probe` last measured."""

from collections.abc import Iterator

from boostd.daemon.config.keys import Config
from boostd.errors import BoostdError, Fault
from boostd.power import Sysfs
from boostd.power.probe.advice import disagreements
from boostd.power.probe.record import cpu_model, is_modelled, last_probe

_AGAIN = "Run `boostd probe` again."


def probe_faults(config: Config) -> Iterator[Fault]:
    power = config.power
    try:
        probe = last_probe(config.state.directory, is_modelled(Sysfs(config.sysfs_root)))
    except BoostdError as error:
        yield Fault("probe", "the last probe", f"{error} {_AGAIN}", "warning")
        return
    if probe is None:
        return
    if not probe.simulated and probe.cpu_model != cpu_model():
        yield Fault("probe", "the last probe", f"it measured another model of CPU. {_AGAIN}", "warning")
        return
    if power.window_seconds != probe.window_seconds:
        message = f"the last probe timed cuts with a window of {probe.window_seconds:g} s. {_AGAIN}"
        yield Fault("probe", "power.window_seconds", message, "warning")
    packages = [one for one in probe.packages if takes_every_package(config) or one.name in config.owners]
    wait_seconds = probe.default_wait_seconds if power.settle_seconds is None else power.settle_seconds
    yield from disagreements(packages, power.levels, wait_seconds)
    if gpus := power.levels.gpus:
        yield from disagreements(probe.gpus, gpus, power.gpu_settle_seconds, "gpu_")


def takes_every_package(config: Config) -> bool:
    """A job that is found, or an application that registers, may turn up on any of them."""
    return config.finds_apps or not config.apps

"""What `boostd check` has to know of the applications that a run would find."""

import glob
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from boostd.daemon.config.conflicts import misfits
from boostd.daemon.config.keys import AppConfig, Config, DiscoverConfig
from boostd.daemon.discovery.ownership import find_apps
from boostd.daemon.discovery.watch import MachineWatch
from boostd.daemon.host.apps import Entry
from boostd.daemon.host.hardware import devices_to_look_at
from boostd.errors import Fault
from boostd.jobs.pods import PodSearch
from boostd.jobs.users import process_uids


def with_found_apps(config: Config) -> Config:
    """The config, as if it named every device that a run would find now, each once and with no minimum."""
    if not config.finds_apps:
        return config
    with devices_to_look_at(config) as sysfs:
        (watch := MachineWatch(sysfs)).follow(config)
    found = find_apps(config, [Entry(app) for app in config.apps], watch.machine)
    apps, taken = list(config.apps), set(config.owners)
    for entry in found.entries:
        if zones := [zone for zone in entry.config.zones if zone not in taken]:
            apps.append(AppConfig(name=entry.name, zones=zones))
            taken.update(zones)
    return config.model_copy(update={"apps": apps})


def discovery_faults(config: Config) -> Iterator[Fault]:
    if "all" in (config.power.packages, config.power.gpus) and not any(misfits(config, config.apps)):
        yield from misfits(config, with_found_apps(config).apps)
    if not config.discover:
        return
    if problem := _socket_problem(config):
        yield Fault("discover", "server.job_socket", problem, "warning")
    has_cpus = any((config.sysfs_root / "devices/system/cpu").glob("cpu[0-9]*/topology"))
    if config.power.backend == "rapl" and not has_cpus:
        message = f"{config.sysfs_root}/devices/system/cpu lists no CPU, so no job can be placed. Mount it."
        yield Fault("discover", "discover", message)
    if process_uids(1) is None:
        message = (
            "/proc hides other users' processes, so a job's user and where its threads run may not be known. "
            "Run boostd in the group that /proc is mounted with: under systemd, with SupplementaryGroups=."
        )
        yield Fault("discover", "discover", message, "warning")
    for table in config.discover:
        yield from _pod_faults(table) if table.kubernetes else _pattern_faults(table)


def _socket_problem(config: Config) -> str | None:
    folder = config.job_socket.parent
    if not os.access(folder, os.W_OK) and folder != config.state.directory:
        return f"{folder} is missing or cannot be written, so no job can report a count. Name another."
    # Run by hand, this cannot see the folder that systemd gives the service.
    for one in (folder, *folder.parents):
        if os.access(one, os.F_OK) and not one.stat().st_mode & stat.S_IXOTH:
            unless = "" if config.server.job_socket else "unless boostd runs under systemd, "
            return (
                f"{unless}other users' jobs cannot report a count, since they cannot enter {one}. "
                f"Run `chmod o+x {one}`, or name a socket in a folder that they can enter."
            )
    return None


def _pattern_faults(table: DiscoverConfig) -> Iterator[Fault]:
    holders = [_lasting_part(pattern) for pattern in table.cgroups]
    if not any(next(glob.iglob(holder), None) for holder in holders):  # noqa: PTH207
        message = f"{holders[0]} does not exist, so no job will be found until it does. Check the pattern."
        yield Fault("discover", "discover.cgroups", message, "warning")


def _lasting_part(pattern: str) -> str:
    """Without the steps at its end, such as uid_*/job_*, that are there only while a job runs."""
    folder = Path(pattern).parent
    while folder.name.endswith(("*", "?")):
        folder = folder.parent
    return str(folder)


def _pod_faults(table: DiscoverConfig) -> Iterator[Fault]:
    if not PodSearch(table.cgroup_root, table.log_directory).roots():
        message = (
            f"{table.cgroup_root} has no kubepods cgroup, so no pod will be found until it does. "
            "Start the kubelet, or mount the host's cgroups there."
        )
        yield Fault("discover", "discover.cgroup_root", message, "warning")
    for name in ("pods", "containers"):
        if not os.access(folder := table.log_directory / name, os.R_OK):
            message = f"{folder} is missing or cannot be read, so no pod will be found. Mount the kubelet's."
            yield Fault("discover", "discover.log_directory", message, "warning")

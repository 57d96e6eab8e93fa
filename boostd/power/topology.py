"""Which CPUs belong to a package."""

from collections.abc import Iterable
from itertools import groupby

from boostd.power.sysfs import Sysfs
from boostd.power.zones import PACKAGE_NAME


def package_cpus(sysfs: Sysfs, names: Iterable[str]) -> frozenset[int]:
    """The online CPUs of these packages. An offline CPU has no topology folder."""
    wanted = [match for name in names if (match := PACKAGE_NAME.fullmatch(name))]
    cpus = set()
    for folder in (sysfs.root / "devices/system/cpu").glob("cpu[0-9]*/topology"):
        package = sysfs.try_int(folder / "physical_package_id")
        for match in wanted:
            if int(match[1]) == package and (
                not match[2] or int(match[2]) == sysfs.try_int(folder / "die_id")
            ):
                cpus.add(int(folder.parent.name.removeprefix("cpu")))
    return frozenset(cpus)


def cpu_list(cpus: Iterable[int]) -> str:
    """The form that taskset and systemd take, such as 0-3,8."""
    runs = [[cpu for _, cpu in run] for _, run in groupby(enumerate(sorted(cpus)), lambda p: p[1] - p[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)

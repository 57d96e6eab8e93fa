"""`boostd init`."""

import json
import os
import secrets
import shlex
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from boostd.cli.common.options import DEFAULT_SYSFS, LOCAL_CONFIG, SysfsOption
from boostd.daemon.config.keys import MAX_BUDGET_WATTS
from boostd.daemon.config.values import DEFAULT_LISTEN
from boostd.daemon.state.state_pointer import DEFAULT_STATE_DIRECTORY
from boostd.errors import BoostdError, InputError
from boostd.power import CapController, Levels, Sysfs, survey
from boostd.power.devices import Devices
from boostd.power.diagnosis import no_packages
from boostd.power.nvidia.simulated import gpu_name
from boostd.power.simulated import lay_out
from boostd.words import counted

_SIMULATED_ZONES = ("package-0", "package-1", "package-2")

_HEAD = """\
# Every key is described in docs/operators/configuration.md. Relative paths start at this file's folder.

[power]
{backend}
{budget}
on_stop = "{on_stop}"  # "base" keeps the budget after a stop; "original" gives the limits back

[allocation]
rule = "linear-greedy"
round_seconds = 5

[server]
listen = "{listen}"
token_file = "token"

[state]
directory = {directory}
"""
_BOOSTS = """\
base_watts = 30     # most Xeons draw more than this even when idle; the status says if yours do
boost_watts = 130
boosts = {boosts}"""
_WATTS = """\
budget_watts = {budget_watts:.10g}  # for all the devices together
packages = "all"  # a package that no application owns takes part by itself
base_watts = {base}  # the lowest cap; "auto" goes by this host's last `boostd probe`, or else by the rating
boost_watts = "auto"  # the highest"""
_UNNAMED_APPS = """
# No application has to be named. With a count of its tasks, boostd learns what power is worth to one,
# and `trial_share = 0.2` under [allocation] then measures the gain.
#
# [[apps]]
# name = "etl"
# zones = ["package-0"]
# progress = { spark = "http://127.0.0.1:4040" }
#
# [[discover]]  # each of these cgroups is an application
# cgroups = "/sys/fs/cgroup/system.slice/*slurmstepd.scope/job_*"
"""
_APPS = """
# One table for each application. Its progress can also be one of:
#   { spark = "http://127.0.0.1:4040" }
#   { prometheus = "http://127.0.0.1:8000/metrics", metric = "jobs_total" }
#   { file = "done.txt" }
"""
_APP = """
[[apps]]
name = "app-{number}"
zones = ["{zone}"]
progress = {{ push = true }}
"""


def command(
    config_path: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="Where to write it.")
    ] = LOCAL_CONFIG,
    sysfs: SysfsOption = DEFAULT_SYSFS,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="For simulated RAPL, not this machine's.")
    ] = False,
    service: Annotated[
        bool,
        typer.Option("--service", help="For systemd: stay at base after a stop, with state in /var/lib."),
    ] = False,
    budget_watts: Annotated[
        float | None,
        typer.Option(
            metavar="W", help="Share these watts between all packages. The choice for a real server."
        ),
    ] = None,
    gpus: Annotated[
        bool, typer.Option("--gpus", help="With --budget-watts: put NVIDIA GPUs in it too.")
    ] = False,
) -> None:
    """Write a first config, and a token beside it. By default it hands out the paper's boosts."""
    if config_path.exists():
        raise InputError(f"{config_path} exists already. Edit it, or name another file with -c.")
    if gpus and budget_watts is None:
        raise InputError("--gpus goes with --budget-watts. Give both.")
    found, devices = survey(Sysfs(sysfs)), Devices(Sysfs(sysfs))
    zones = [] if simulated else [zone.name for zone in found.zones if zone.is_ownable]
    if gpus and not simulated:
        if not devices.gpus.listing().gpus:
            raise BoostdError("\n".join(map(str, devices.gpu_faults())))
        zones += devices.gpus.listing().gpus
    if not zones and not simulated and sysfs != DEFAULT_SYSFS:
        cause = (
            "its packages have no power limits."
            if found.packages
            else no_packages(Sysfs(sysfs), found).message
        )
        raise BoostdError(f"{sysfs}: {cause}")
    text = _config(zones, devices, service, budget_watts, gpus)
    config_path.parent.mkdir(parents=True, exist_ok=True)
    config_path.write_text(text)
    _write_token(config_path.with_name("token"))
    if zones:
        print(f"Wrote {config_path}, for {', '.join(zones)}.")
    else:
        why = (
            "" if simulated else "This machine has no RAPL package that can be capped (see `boostd zones`). "
        )
        print(f'{why}Wrote {config_path} with backend = "simulated", which caps no hardware.')
    path = shlex.quote(str(config_path))
    start = f"boostd check -c {path} && boostd run -c {path}"
    if budget_watts is None:
        print(f"Name your applications in it, then: {start}")
        print(
            "On a real server, two levels do less work than one budget in watts. --budget-watts sets that up."
        )
    elif zones:
        print(f"Measure the machine with `boostd probe -c {path}`, then: {start}")
    else:
        print(f"Next: {start}")


def _config(
    zones: Sequence[str], devices: Devices, service: bool, budget_watts: float | None, gpus: bool
) -> str:
    sysfs = devices.sysfs.root
    backend = 'backend = "simulated"  # no hardware is capped; "rapl" is the real thing'
    if zones:
        backend = f'backend = "rapl"\nsysfs = {_quoted(sysfs.absolute())}'
    if budget_watts is None:
        names = zones or _SIMULATED_ZONES
        budget = _BOOSTS.format(boosts=2 if len(names) > 3 else 1)
        apps = _APPS + "".join(_APP.format(number=number, zone=zone) for number, zone in enumerate(names))
    else:
        budget, apps = _budget_in_watts(zones, devices, budget_watts, gpus), _UNNAMED_APPS
    head = _HEAD.format(
        backend=backend,
        budget=budget,
        on_stop="base" if service else "original",
        listen=DEFAULT_LISTEN,
        directory=_quoted(
            DEFAULT_STATE_DIRECTORY if service or (zones and sysfs == DEFAULT_SYSFS) else "state"
        ),
    )
    return head + apps


def _budget_in_watts(zones: Sequence[str], devices: Devices, budget_watts: float, gpus: bool) -> str:
    if not 1 <= budget_watts <= MAX_BUDGET_WATTS:
        raise InputError("--budget-watts: give a number of watts, from 1 to a billion.")
    keys = {"gpus": '"all"  # likewise each GPU'} if gpus else {}
    with TemporaryDirectory(prefix="boostd-") as folder:
        if not zones:
            # A two-socket server, with as many more packages, or GPUs, as the budget leaves short of power.
            packages = 2 if gpus else min(max(2, 2 * int(budget_watts // 200)), 16)
            gpu_count = min(max(1, int(budget_watts - 200) // 280), 8) if gpus else 0
            keys |= {
                "simulated_packages": str(packages),
                **({"simulated_gpus": str(gpu_count)} if gpus else {}),
            }
            zones = [*(f"package-{n}" for n in range(packages)), *map(gpu_name, range(gpu_count))]
            lay_out(Path(folder), zones)
            devices = Devices(Sysfs(Path(folder)))
        base = _base_that_fits(zones, devices, budget_watts)
    lines = [_WATTS.format(budget_watts=budget_watts, base=base), *(f"{k} = {v}" for k, v in keys.items())]
    return "\n".join(lines)


def _base_that_fits(zones: Sequence[str], devices: Devices, budget_watts: float) -> str:
    """A budget too low for automatic bases may still fit the paper's."""
    for base, levels in ('"auto"', Levels(is_base_auto=True)), (f"{Levels.base_watts:g}", Levels()):
        caps = CapController(devices.sysfs, levels, None, devices=devices)
        least_watts = sum(caps.look_at(name).base_watts for name in zones)
        if least_watts <= budget_watts:
            return base
    raise InputError(
        f"--budget-watts: give at least {least_watts:g}, which is what {counted(len(zones), 'device')} "
        "take at their lowest caps."
    )


def _quoted(path: Path | str) -> str:
    return json.dumps(str(path), ensure_ascii=False)  # a JSON string is also a TOML string


def _write_token(path: Path) -> None:
    if not path.exists():
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_urlsafe(32) + "\n")

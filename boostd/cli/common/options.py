"""Options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("/etc/boostd/boostd.toml")
DEFAULT_SYSFS = Path("/sys")
LOCAL_CONFIG = Path("boostd.toml")
"""Where `init` writes."""


def _or_local(context: typer.Context, parameter: typer.CallbackParam, path: Path) -> Path:
    source = context.get_parameter_source(parameter.name or "")
    is_default = source is not None and source.name == "DEFAULT"
    return LOCAL_CONFIG if is_default and not os.path.lexists(path) and LOCAL_CONFIG.exists() else path


ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The config file.",
        show_default=f"{DEFAULT_CONFIG}, or else ./{LOCAL_CONFIG}",
        readable=False,  # some commands do without it, and the others say what is wrong
        callback=_or_local,
    ),
]
SysfsOption = Annotated[Path, typer.Option(metavar="DIR", help="Zones are under DIR/class/powercap.")]

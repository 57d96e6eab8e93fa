"""`boostd uninstall`. The work is in systemd/uninstall.sh, which `make uninstall` runs too."""

from typing import Annotated

import typer

from boostd.cli.common.service_scripts import run_script


def command(
    purge: Annotated[bool, typer.Option("--purge", help="Also delete the config and the state.")] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Remove it even if the limits cannot be restored. A reboot does that."),
    ] = False,
) -> None:
    """Stop the service, restore the original limits and remove it. Needs root."""
    run_script("uninstall.sh", {"--purge": purge, "--force": force})

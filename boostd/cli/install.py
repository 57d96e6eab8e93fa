"""`boostd install`. The work is in systemd/install.sh, which `make install` runs too."""

from typing import Annotated

import typer

from boostd.cli.common.service_scripts import run_script


def command(
    budget_watts: Annotated[
        float | None, typer.Option(metavar="W", help="Write the first config to share these watts.")
    ] = None,
    start: Annotated[
        bool | None,
        typer.Option(
            "--start/--no-start",
            help="Start the service, or not. By default a first config for real hardware waits for you.",
        ),
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Write the first config for simulated RAPL.")
    ] = False,
    python: Annotated[
        str | None, typer.Option(metavar="PATH", help="The Python to run on, outside /home, /root and /tmp.")
    ] = None,
) -> None:
    """Install this boostd as a systemd service in /opt/boostd, or upgrade the service to it. Needs root.

    It writes /etc/boostd/boostd.toml if there is none, and never changes one that is there.
    """
    flags = {"--start": start is True, "--no-start": start is False, "--simulated": simulated}
    run_script("install.sh", {"--budget-watts": budget_watts, "--python": python, **flags})

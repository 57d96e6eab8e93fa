"""`boostd status`."""

from typing import Annotated

import typer

from boostd.cli.common.client import DEFAULT_URL, CaOption, ask
from boostd.cli.common.output import JsonFlag, console
from boostd.cli.common.status_view import status_view


def command(
    url: Annotated[str, typer.Option(help="The daemon's address.")] = DEFAULT_URL,
    ca_file: CaOption = None,
    json: JsonFlag = False,
) -> None:
    """Show the running daemon."""
    status, answer = ask("GET", url, "/v1/status", ca_file)
    if json:
        print(answer.text)
    else:
        console().print(status_view(status))

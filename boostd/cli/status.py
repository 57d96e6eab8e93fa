"""`boostd status`."""

from typing import Annotated

import typer

from boostd.cli.common.app_view import app_lines
from boostd.cli.common.client import CaOption, UrlOption, ask, server_of
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag, console
from boostd.cli.common.status_view import status_view


def command(
    url: UrlOption = None,
    ca_file: CaOption = None,
    json: JsonFlag = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    app: Annotated[str | None, typer.Option(metavar="NAME", help="Explain one application's cap.")] = None,
) -> None:
    """Show the running daemon."""
    status, answer = ask("GET", url or server_of(config_path, is_needed=True).url, "/v1/status", ca_file)
    if json:
        print(answer.text)
    elif app is not None:
        print("\n".join(app_lines(status, app)))
    else:
        console().print(status_view(status))

"""`boostd status`."""

from boostd.cli.common.client import CaOption, UrlOption, ask, server_of
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag, console
from boostd.cli.common.status_view import status_view


def command(
    url: UrlOption = None,
    ca_file: CaOption = None,
    json: JsonFlag = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Show the running daemon."""
    status, answer = ask("GET", url or server_of(config_path, is_needed=True).url, "/v1/status", ca_file)
    if json:
        print(answer.text)
    else:
        console().print(status_view(status))

"""`boostd budget`: show the running daemon's budget, lower it, or undo that."""

import math
import os
from http import HTTPStatus
from pathlib import Path
from typing import Annotated

import typer

from boostd.cli.common.client import DEFAULT_URL, CaOption, ask
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag
from boostd.daemon.config.file import inspect_config
from boostd.daemon.config.secrets import read_token
from boostd.daemon.snapshot import Status
from boostd.errors import BoostdError, InputError
from boostd.words import listed

# Past the longest that the daemon waits for a cut, and a round that was under way.
_TIMEOUT_SECONDS = 120


def command(
    watts: Annotated[
        float | None, typer.Argument(metavar="[WATTS]", help="The new budget, at most the config's.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long it lasts.", show_default="until undone")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Go back to the config's budget.")] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    url: Annotated[
        str | None, typer.Option(help="The daemon's address.", show_default="the config's")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bearer token.", show_default="the config's")
    ] = None,
    ca_file: CaOption = None,
    json: JsonFlag = False,
) -> None:
    """Show the running daemon's budget, or lower it. A cut is in force when this ends with 0."""
    if undo and watts is not None:
        raise InputError("give the watts or --undo, not both.")
    if seconds is not None and watts is None:
        raise InputError("--seconds goes with the watts, as in `boostd budget 600 --seconds 900`.")
    if not math.isfinite((watts or 0) + (seconds or 0)):
        raise InputError("give the watts and the seconds as plain numbers.")
    changes = undo or watts is not None
    needs_config = url is None or (changes and token_file is None)
    has_config = config_path != DEFAULT_CONFIG or os.access(config_path, os.R_OK)
    server = inspect_config(config_path)[0].server if needs_config and has_config else None
    url = url or (server.url if server else DEFAULT_URL)
    if not changes:
        status, answer = ask("GET", url, "/v1/status", ca_file)
    elif token_file := token_file or (server.token_file if server else None):
        status, answer = ask(
            "DELETE" if undo else "PUT",
            url,
            "/v1/budget",
            ca_file,
            json=None if undo else {"watts": watts, "seconds": seconds},
            headers={"Authorization": f"Bearer {read_token(token_file)}"},
            timeout=_TIMEOUT_SECONDS,
        )
    else:
        raise InputError("a change needs the token. Give -c with the daemon's config, or --token-file.")
    print(answer.text if json else _in_words(status))
    if answer.status_code == HTTPStatus.ACCEPTED:
        later = "It stays the target, and the status shows when it holds."
        raise BoostdError(
            f"the change is not in force. {'A dry run writes no cap.' if status.dry_run else later}"
        )


def _in_words(status: Status) -> str:
    words = [
        f"The budget in force is {status.budget_watts:g} W, and the caps add up to {status.cap_watts:g} W."
    ]
    target_watts, configured_watts = status.target_budget_watts or 0, status.configured_budget_watts or 0
    if target_watts < configured_watts:
        until = status.budget_ends_at or "it is undone"
        words.append(f"It is cut from {configured_watts:g} W to {target_watts:g} W until {until}.")
    if status.budget_blocked_by:
        words.append(f"The cut is held up by {listed(status.budget_blocked_by)}.")
    return " ".join(words)

"""`boostd budget`: show the running daemon's limits, cut one, or undo a cut."""

import math
import re
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Annotated

import typer

from boostd.cli.common.client import CaOption, UrlOption, ask, server_of
from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.cli.common.output import JsonFlag, cut_end
from boostd.daemon.config.secrets import read_token
from boostd.daemon.snapshot import CutAnswer
from boostd.errors import BoostdError, InputError
from boostd.planning.cuts import TO_BASE
from boostd.planning.limit_status import LimitStatus
from boostd.words import MOST_LISTED, listed

# Past the longest that the daemon waits for a cut, and a round that was under way.
_TIMEOUT_SECONDS = 120


def command(
    watts: Annotated[
        str | None,
        typer.Argument(
            metavar="[WATTS]", help="Watts, a part of the config's such as 60%, or min for all at base."
        ),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long it lasts.", show_default="until undone")
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="End the cut of this name, or the one with none.")
    ] = False,
    config_path: ConfigOption = DEFAULT_CONFIG,
    url: UrlOption = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bearer token.", show_default="the config's")
    ] = None,
    ca_file: CaOption = None,
    json: JsonFlag = False,
    name: Annotated[
        str | None, typer.Option(help="Cuts of different names stack, and the lowest wins.")
    ] = None,
    limit: Annotated[str | None, typer.Option(help="The limit to cut.", show_default="the budget")] = None,
) -> None:
    """Show the running daemon's limits, or cut one. A cut is in force when this ends with 0."""
    if undo and watts is not None:
        raise InputError("give the watts or --undo, not both.")
    if watts is None and (seconds is not None or (not undo and (name or limit))):
        raise InputError(
            "--seconds, --name and --limit go with the watts, as in `boostd budget 600 --name ups`."
        )
    which = {key: value for key, value in (("name", name), ("limit", limit)) if value is not None}
    options = {"params": which} if watts is None else {"json": {**_amount(watts, seconds), **which}}
    changes = undo or watts is not None
    server = server_of(config_path, is_needed=url is None or (changes and token_file is None))
    if not changes:
        _, answer = ask("GET", url or server.url, "/v1/status", ca_file)
    elif token_file := token_file or server.token_file:
        headers = {"Authorization": f"Bearer {read_token(token_file)}"}
        method = "DELETE" if undo else "PUT"
        _, answer = ask(
            method,
            url or server.url,
            "/v1/budget",
            ca_file,
            headers=headers,
            timeout=_TIMEOUT_SECONDS,
            **options,
        )
    else:
        raise InputError("a change needs the token. Give -c with the daemon's config, or --token-file.")
    status = CutAnswer.model_validate_json(answer.content)
    print(answer.text if json else "\n".join(_in_words(status, is_undo=undo)))
    if answer.status_code == HTTPStatus.ACCEPTED:
        cause = "It stays the target, and the status shows when it holds."
        if status.dry_run or status.watch_only:
            cause = f"No cap is written {'in a dry run' if status.dry_run else 'under watch_only'}."
        raise BoostdError(f"the change is not in force. {cause}")


def _amount(watts: str, seconds: float | None) -> dict[str, object]:
    if watts == TO_BASE or re.fullmatch(r"[0-9.]+%", watts):
        amount: str | float = watts
    else:
        try:
            amount = float(watts)
        except ValueError:
            raise InputError("WATTS: give a number, a part such as 60%, or min.") from None
    if not all(math.isfinite(one) for one in (amount, seconds) if isinstance(one, float)):
        raise InputError("give the watts and the seconds as plain numbers.")
    return {"watts": amount, "seconds": seconds}


def _in_words(status: CutAnswer, *, is_undo: bool) -> Iterator[str]:
    for cut in status.ended_cuts:
        yield f"This {'ends' if is_undo else 'replaces'} {cut}."
    if is_undo and not status.ended_cuts:
        yield "There was no such cut to end."
    if status.watch_only:
        words = [f"The budget is {status.budget_watts:g} W, and is only watched: no cap is written."]
    else:
        words = [
            f"The budget in force is {status.budget_watts:g} W, and the caps add up to "
            f"{status.cap_watts:.0f} W."
        ]
    target_watts, configured_watts = status.target_budget_watts or 0, status.configured_budget_watts or 0
    if target_watts < configured_watts:
        until = cut_end(status.budget_ends_at)
        words.append(f"It is cut from {configured_watts:g} W to {target_watts:g} W until {until}.")
    if status.budget_blocked_by:
        words.append(f"These hosts keep the caps above it: {listed(status.budget_blocked_by)}.")
    yield " ".join(words)
    yield from map(_limit_in_words, sorted(status.limits[1:], key=lambda one: not one.cut)[:MOST_LISTED])
    for cut in status.cuts if len(status.cuts) > 1 or status.limits[1:] or is_undo else ():
        yield f"Active: {cut}, until {cut_end(cut.ends_at)}."


def _limit_in_words(limit: LimitStatus) -> str:
    cut = f", cut from {limit.configured_watts:g} W" if limit.cut else ""
    other = f" and an allowance of {limit.other_watts:.0f} W" if limit.other_watts else ""
    held_up = f" It is held up by {listed(limit.blocked_by)}." if limit.blocked_by else ""
    return (
        f'Limit "{limit.name}" is {limit.target_watts:g} W{cut}, with caps of {limit.cap_watts:.0f} '
        f"W{other}.{held_up}"
    )

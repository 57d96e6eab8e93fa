"""How commands print: results on standard output, logs on standard error."""

import json
import logging
import sys
from datetime import datetime
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

_PIPE_COLUMNS = 160


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and whose tables a pipe does not squeeze."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_COLUMNS
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def table(*headers: str, title: str | None = None) -> Table:
    """A table in the house style. A header that starts with ">" heads a right-aligned column."""
    result = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        justify_right = header.startswith(">")
        result.add_column(header.lstrip(">"), justify="right" if justify_right else "left", overflow="fold")
    return result


def print_json(body: object) -> None:
    """Strict JSON: give None for a value that is not finite."""
    print(json.dumps(body, allow_nan=False))


def warn(message: str) -> None:
    print(f"boostd: warning: {message}", file=sys.stderr)


def start_logging(level: int = logging.INFO) -> None:
    """Only boostd's own loggers speak below warnings: httpx would log URLs with their credentials."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("boostd").setLevel(level)


def cut_end(ends_at: str | None) -> str:
    """In local time, to follow the word "until"."""
    return (
        f"{datetime.fromisoformat(ends_at).astimezone():%Y-%m-%d %H:%M:%S %Z}" if ends_at else "it is undone"
    )

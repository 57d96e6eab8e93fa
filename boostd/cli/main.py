"""The entry point: finds the command's file, and turns errors into exit codes."""

import io
import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from boostd import __version__
from boostd.cli.common.help import PlainCommand, PlainGroup
from boostd.errors import BoostdError

# Each is a file in this folder that defines `command`: a function, or a Typer group.
COMMANDS = {
    "Run": ("demo", "init", "zones", "probe", "check", "run", "status", "usage", "budget", "reset", "fleet"),
    "Service": ("install", "uninstall"),
    "Study": ("replay", "simulate", "profile", "record", "experiment"),
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"boostd {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Share a tight power budget fairly. Start with `boostd demo`."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The command line. Only the wanted command is imported: `reset` must start fast after a crash."""
    app = typer.Typer(
        cls=PlainGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_options)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted in panels else panels:
        command = import_module(f"boostd.cli.{name}").command
        if isinstance(command, typer.Typer):
            for inner in command.registered_commands:
                inner.cls = PlainCommand
            app.add_typer(command, name=name, cls=PlainGroup, rich_help_panel=panels[name])
        else:
            app.command(name, cls=PlainCommand, rich_help_panel=panels[name])(command)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    if logging.lastResort:  # which prints the warnings of a command that does not start logging
        logging.lastResort.setFormatter(logging.Formatter("boostd: warning: %(message)s"))
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="boostd")
    except BoostdError as error:
        print(f"boostd: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"boostd: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)

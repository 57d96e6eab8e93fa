"""`boostd fleet`: forget a host, change the fleet's terms, or leave it."""

from pathlib import Path
from typing import Annotated

import typer

from boostd.cli.common.options import DEFAULT_CONFIG, ConfigOption
from boostd.daemon.config.file import load_config
from boostd.daemon.config.values import checked_name
from boostd.daemon.roles.fleet_access import connect
from boostd.errors import InputError
from boostd.fleet import admin
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.member.joined_fleet import JoinedFleetFile
from boostd.fleet.member.joining import Member, follow_joined_cluster

command = typer.Typer(no_args_is_help=True, help="Manage a fleet, from any host's config.")


@command.command()
def forget(
    host: Annotated[str | None, typer.Argument(metavar="HOST", help="A host that is off.")] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    missing: Annotated[
        bool, typer.Option("--missing", help="The hosts not seen since etcd lost the fleet's keys.")
    ] = False,
) -> None:
    """Drop a host that is gone, and free its watts. If it still draws them, this breaks the budget."""
    if missing == (host is not None):
        raise InputError("give either a HOST or --missing.")
    try:
        host = checked_name(host) if host is not None else None
    except ValueError as error:
        raise InputError(f"HOST: {error}.") from error
    etcd, member = _connect(config_path)
    if host is None:
        admin.forget_missing(etcd, member.keys)
        print("Forgot the missing hosts.")
    else:
        tokens, watts = admin.forget(etcd, member.keys, host)
        freed = f"It was counted as {watts:g} W" if member.terms.budget_watts else f"Boosts freed: {tokens}"
        print(f'Forgot host "{host}". {freed}.')


@command.command()
def reconfigure(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Give the fleet this config's budget, limits, schedule and rule. Hosts run on."""
    etcd, member = _connect(config_path)
    admin.reconfigure(etcd, member.keys, member.terms)
    print(
        f'Fleet "{member.keys.fleet}" has the terms of {config_path}. Give its hosts the same, and reload '
        "each; a change of watch_only takes a restart. `boostd status` shows when a lower budget is in force."
    )


@command.command()
def leave(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Let this host forget the fleet and the etcd cluster that it joined, so that it can join another."""
    if JoinedFleetFile(load_config(config_path).state.directory).clear():
        print(
            "This host will join whichever fleet its config names. If the old fleet still runs, it counts "
            "this host until you run `boostd fleet forget` there."
        )
    else:
        print("This host has joined no fleet.")


def _connect(config_path: Path) -> tuple[Etcd, Member]:
    etcd, member = connect(load_config(config_path))
    follow_joined_cluster(etcd, member)
    return etcd, member

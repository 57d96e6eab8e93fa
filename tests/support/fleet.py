"""Fleets for tests: a real etcd, and hosts with plain powercap trees."""

import pytest

from boostd.errors import BoostdError
from boostd.lab.demo.etcd import LocalEtcd, etcd_program
from tests.support.daemon import app, write_config

LEASE_SECONDS = 3
# Quick elections, so that a fault test spends its time on faults.
QUICK = ["--heartbeat-interval=50", "--election-timeout=500"]


def local_etcd(folder, members=1, flags=(), **options):
    try:
        etcd_program()
    except BoostdError as error:
        pytest.skip(str(error))
    return LocalEtcd(folder, members, [*QUICK, *flags], **options)


def host_config(folder, host, endpoints, apps=None, **tables):
    """By default with two applications, HOST0 and HOST1, and the tree in `folder`/HOST/sys."""
    fleet = {"endpoints": endpoints, "name": folder.name, "host": host, "lease_seconds": LEASE_SECONDS}
    defaults = {"power": {"boosts": 2}, "allocation": {"round_seconds": 0.25}, "fleet": fleet}
    merged = {name: defaults.get(name, {}) | tables.get(name, {}) for name in defaults | tables}
    if apps is None:
        apps = [app(f"{host}{index}", index) for index in range(2)]
    return write_config(folder / host, apps, **merged)


def reporting(status):
    return {host["name"] for host in status["fleet"]["hosts"] if host["reporting"]}

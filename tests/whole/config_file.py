"""A host's config, from the few keys that the steps change."""

import json

from tests.support.powercap import LONG

ROUND_SECONDS, LEASE_SECONDS = 2, 4
TERMS = ("budget_watts", "boosts", "rule")
"""The keys that a fleet's hosts share."""
_POWER = ("budget_watts", "boosts", "base_watts", "boost_watts", "packages", "on_stop", "settle_seconds")


def text(host):
    config = host.config
    tables = {
        "power": {"sysfs": "sys", **{key: config[key] for key in _POWER if config.get(key) is not None}},
        "allocation": {"round_seconds": ROUND_SECONDS, "rule": config["rule"]},
        # No socket can be made there. A real one would wait in real time.
        "server": {"token_file": "token", "job_socket": "token/jobs.sock"},
        "state": {"directory": "state", "history_rounds": 5},
        "apps": [{**app, "progress": {"file": f"{app['zones'][0]}.txt"}} for app in config["apps"]],
    }
    if config["finds_jobs"]:
        tables["discover"] = [{"cgroups": [f"{host.machine.cgroups}/job_*"]}]
    if host.room.is_fleet:
        tables["fleet"] = {
            "endpoints": ["http://etcd.invalid"],
            "host": host.name,
            "lease_seconds": LEASE_SECONDS,
        }
    return "".join(f"{name} = {_toml(table)}\n" for name, table in tables.items())


def can_work(host):
    """No reason is known for which boostd might refuse it."""
    config, packages = host.config, host.machine.packages
    lowest_watts = [config["base_watts"], *(app["min_watts"] for app in config["apps"] if "min_watts" in app)]
    highest_watts = min(config["boost_watts"], *(one.firmware[LONG] / 1e6 for one in packages))
    fits = "boosts" in config or len(packages) * max(lowest_watts) <= config["budget_watts"]
    return fits and all(config["base_watts"] <= watts < highest_watts for watts in lowest_watts)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)

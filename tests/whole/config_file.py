"""A host's config, from the few keys that the steps change."""

import json
import math

from tests.support.powercap import LONG

ROUND_SECONDS, LEASE_SECONDS = 2, 4
TERMS = ("budget_watts", "boosts", "rule", "limits", "schedule", "watch_only")
"""The keys that a fleet's hosts share."""
_POWER = ("budget_watts", "boosts", "base_watts", "boost_watts", "packages", "on_stop", "settle_seconds")
_GPUS = ("gpus", "gpu_base_watts", "gpu_settle_seconds")


def text(host):
    config, power = host.config, _POWER + _GPUS * bool(host.machine.gpus)
    tables = {
        "power": {"sysfs": "sys", **{key: config[key] for key in power if config.get(key) is not None}},
        "allocation": {"round_seconds": ROUND_SECONDS, "rule": config["rule"]},
        # No socket can be made there. A real one would wait in real time.
        "server": {"token_file": "token", "job_socket": "token/jobs.sock"},
        "state": {"directory": "state", "history_rounds": 5},
        "apps": [{**app, "progress": {"file": f"{app['zones'][0]}.txt"}} for app in config["apps"]],
    }
    tables |= {key: config[key] for key in ("limits", "schedule") if config[key]}
    if config["watch_only"]:
        tables["power"]["watch_only"] = True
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
    config, devices = host.config, host.machine.devices
    bases = [device.base_watts(config) for device in devices]
    lowest_watts = [max(bases), *(app["min_watts"] for app in config["apps"] if "min_watts" in app)]
    highest_watts = min(device.firmware[LONG] / 1e6 for device in devices)
    if config["boost_watts"] != "auto":
        highest_watts = min(highest_watts, config["boost_watts"])
    limits = [
        config.get("budget_watts", math.inf),
        *(one["watts"] - one["other_watts"] for one in config["limits"]),
    ]
    fits = len(devices) * max(lowest_watts) <= min(limits) and not config["schedule"]
    return fits and all(max(bases) <= watts < highest_watts for watts in lowest_watts)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)

"""The limits that a config, its schedule and the cuts put on the devices, worked out apart from boostd."""

import math
from typing import NamedTuple

from tests.whole.knowledge import BUDGET
from tests.whole.virtual_time import EPOCH_SECONDS, scheduler

DAY_SECONDS = 86_400


class Limit(NamedTuple):
    name: str
    accounts: list
    watts: float
    """For the caps, so without the allowance for the rest."""
    other_watts: float
    bases_watts: float
    """The most that the bases of its devices can add up to."""


def limits_of(room, config):
    held = [account for account in room.accounts if account.is_held]
    yield _limit(room, config, {"name": BUDGET, "watts": configured_watts(config, BUDGET, len(held))}, held)
    for table in config["limits"]:
        names = table.get("hosts", room.hosts)
        if table.get("each"):
            groups = [[name] for name in names]
        else:
            groups = [
                [*names, *(host.name for host in room.hosts.values() if table["name"] in host.has_left)]
            ]
        for group in groups:
            yield _limit(room, config, table, [account for account in held if account.host.name in group])


def configured_watts(config, name, devices=0):
    if name != BUDGET:
        return next((table["watts"] for table in config["limits"] if table["name"] == name), math.inf)
    if "boosts" not in config:
        return config["budget_watts"]
    return devices * config["base_watts"] + config["boosts"] * (config["boost_watts"] - config["base_watts"])


def time_of_day(at):
    """In UTC, for a time on the scheduler's clock."""
    minutes, seconds = divmod(int(EPOCH_SECONDS + at) % DAY_SECONDS, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def window(watts, limit, opens_at, closes_at):
    times = {"from": time_of_day(opens_at), "until": time_of_day(closes_at), "timezone": "UTC"}
    return {"name": "peak", "watts": watts, "limit": limit, **times}


def _limit(room, config, table, accounts):
    other_watts, bases_watts = table.get("other_watts", 0), sum(one.most_base_watts for one in accounts)
    lowered = [
        max(cut.watts, bases_watts + other_watts if cut.to_base else 0)
        for cut in room.cuts.all
        if cut.limit == table["name"] and cut.binds
    ]
    if not room.is_fleet or scheduler.now >= room.steady_since + room.news_seconds:
        lowered += [
            one["watts"] for one in config["schedule"] if one["limit"] == table["name"] and _is_open(one)
        ]
    watts = math.inf if config["watch_only"] else min([table["watts"], *lowered]) - other_watts
    return Limit(table["name"], accounts, watts, other_watts, bases_watts)


def _is_open(window):
    now, opens, closes = time_of_day(scheduler.now), window["from"], window["until"]
    return opens <= now < closes if opens < closes else not closes <= now < opens

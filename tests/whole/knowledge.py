"""What the test knows by itself: the limits that the operator has set, and what boostd can have heard of."""

import math
from dataclasses import dataclass

from tests.whole.virtual_time import scheduler


class News:
    """Something that happened outside boostd, which is held to it once there has been time to learn of it."""

    def __init__(self, room, host=None):
        self._room, self._host, self._at, self._is_known = room, host, scheduler.now, False

    @property
    def is_known(self):
        if not self._is_known:
            since = max(self._at, self._room.steady_since, self._host.steady_since if self._host else 0)
            self._is_known = scheduler.now >= since + self._room.news_seconds
        return self._is_known


@dataclass(frozen=True)
class Cut:
    watts: float = math.inf
    ends_at: float = math.inf

    @property
    def watts_now(self):
        return self.watts if scheduler.now < self.ends_at else math.inf


class Setting:
    """Every value that may be in force. While a change is under way, or has failed, that is several."""

    def __init__(self, value):
        self._values, self._agreed, self._strays = [value], None, []

    @property
    def values(self):
        if self._agreed and self._agreed[1].is_known:
            self.is_now(self._agreed[0])
        self._strays = [(value, news) for value, news in self._strays if not news.is_known]
        return [*self._values, *(value for value, _ in self._strays)]

    def may_be(self, value):
        """Returns a function that takes it back, for when the change was refused."""
        before = self._values, self._agreed
        self._values, self._agreed = [*self._values, value], None

        def take_back():
            self._values, self._agreed = before

        return take_back

    def is_now(self, value):
        self._values, self._agreed = [value], None

    def will_be(self, value, news):
        self._agreed = value, news

    def may_overtake(self, value, news):
        """A request that is still on its way may land after a later one."""
        self._strays.append((value, news))


class Budget:
    def __init__(self, config):
        self.config, self.cut = Setting(config), Setting(Cut())

    def watts(self, packages):
        configured_watts = max(_configured_watts(config, packages) for config in self.config.values)
        return min(configured_watts, max(cut.watts_now for cut in self.cut.values))


def _configured_watts(config, packages):
    if "boosts" not in config:
        return config["budget_watts"]
    return packages * config["base_watts"] + config["boosts"] * (config["boost_watts"] - config["base_watts"])

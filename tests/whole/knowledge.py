"""What the test knows by itself: what the operator has asked for, and what boostd can have heard of."""

import math
from dataclasses import dataclass, replace

from tests.whole.virtual_time import scheduler

BUDGET = "budget"
# boostd times a cut from when it gets the request, which can be this much later.
_MOST_REQUEST_SECONDS = 10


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


class Terms:
    """Every config that may be in force. While a change is under way, or has failed, that is several."""

    def __init__(self, config):
        self._configs, self._agreed, self.changed_at = [config], None, scheduler.now

    @property
    def configs(self):
        if self._agreed and self._agreed[1].is_known:
            self._configs, self._agreed = [self._agreed[0]], None
        return self._configs

    def may_be(self, config):
        """Returns a function that takes it back, for when the change was refused."""
        before = self.configs, self._agreed, self.changed_at
        self._configs, self._agreed, self.changed_at = [*self._configs, config], None, scheduler.now

        def take_back():
            self._configs, self._agreed, self.changed_at = before

        return take_back

    def is_now(self, config):
        self._configs, self._agreed, self.changed_at = [config], None, scheduler.now

    def will_be(self, config, news):
        self._agreed = config, news


@dataclass(frozen=True)
class Cut:
    """With infinite watts, it is a request to undo the cuts of its name."""

    name: str
    limit: str = BUDGET
    watts: float = math.inf
    ends_at: float = math.inf
    to_base: bool = False
    """It goes no lower than the bases."""
    news: News | None = None
    is_bound: bool = False
    """It is only a bound on whichever of two cuts is stored."""

    @property
    def binds(self):
        return scheduler.now < self.ends_at and (self.news is None or self.news.is_known)

    def after(self, new):
        """What surely holds of this one, whether or not `new` has been stored."""
        if new.name != self.name or (new.watts < math.inf and new.limit != self.limit):
            return self
        is_lower = new.watts < self.watts and not (self.to_base or self.is_bound)
        if is_lower and new.ends_at + _MOST_REQUEST_SECONDS < self.ends_at:
            return self
        watts, ends_at = max(self.watts, new.watts), min(self.ends_at, new.ends_at)
        return replace(self, watts=watts, ends_at=ends_at, to_base=self.to_base or new.to_base, is_bound=True)


class Cuts:
    """Those that surely hold."""

    def __init__(self):
        self.all, self._strays = [], []

    def asked(self, new):
        """Returns a function that takes it back, for when it was refused."""
        before, weakened = self.all, (cut.after(new) for cut in self.all)
        self.all = [cut for cut in weakened if cut.watts < math.inf and cut.ends_at > scheduler.now]

        def take_back():
            self.all = before

        return take_back

    def stored(self, new):
        for stray, news in self._strays:
            new = new if news.is_known else new.after(stray)
        self.all = [*self.all, new]

    def may_overtake(self, request, news):
        """A request that is still on its way may land after a later one."""
        self._strays.append((request, news))

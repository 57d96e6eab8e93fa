"""An operator's changes to the fleet's budget: each is stored in etcd, and answered once it is in force."""

import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from boostd.errors import BoostdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.member.membership import Membership, MemberState
from boostd.fleet.records import Cut
from boostd.fleet.terms import FORMAT_VERSION

# Long enough for a host that has just started to join.
_MOST_UNSENT_SECONDS = 3


@dataclass(frozen=True)
class _Request:
    watts: float | None
    seconds: float | None
    future: Future[None] = field(default_factory=Future)
    made_at: float = field(default_factory=time.monotonic)


class BudgetRequests:
    """`add` is for any thread, and the rest for the one that talks to etcd."""

    def __init__(self, etcd: Etcd, membership: Membership) -> None:
        self._etcd = etcd
        self._membership = membership
        self._unsent: deque[_Request] = deque()
        self._sent: list[_Request] = []

    def add(self, watts: float | None, seconds: float | None) -> Future[None]:
        request = _Request(watts, seconds)
        request.future.set_running_or_notify_cancel()
        self._unsent.append(request)
        return request.future

    def send(self, state: MemberState) -> None:
        while self._unsent and state.lease and state.budget:
            request = self._unsent.popleft()
            try:
                state.budget.check_cut(request.watts)
                self._store(request)
                self._sent.append(request)
            except BoostdError as error:
                request.future.set_exception(error)

    def answer(self, state: MemberState) -> None:
        """`state` was read after the last `send`."""
        budget, revision = state.budget, state.cut.modified if state.cut else 0
        is_seen = budget is not None and state.lease and budget.cut_revision == revision
        if budget and is_seen and budget.in_force_watts <= budget.target_watts:
            while self._sent:
                request = self._sent.pop()
                if request.watts is None or budget.in_force_watts <= request.watts:
                    request.future.set_result(None)
                else:
                    cause = "the cut is not in force: its time is over, or a later change has replaced it."
                    request.future.set_exception(BoostdError(cause))

    def expire(self, state: MemberState) -> None:
        if state.terms and state.terms.format < FORMAT_VERSION:
            cause, seconds = "some of the fleet's hosts run an older boostd. Upgrade them first", 0
        else:
            cause, seconds = "this host has no etcd or no leader. Try another host", _MOST_UNSENT_SECONDS
        while self._unsent and time.monotonic() >= self._unsent[0].made_at + seconds:
            self._unsent.popleft().future.set_exception(BoostdError(f"the budget is unchanged: {cause}."))

    def _store(self, request: _Request) -> None:
        key = self._membership.member.keys.cut
        operation = wire.delete(key)
        if request.watts is not None:
            ends_at, lease = None, 0
            if request.seconds:
                ends_at = (datetime.now(UTC) + timedelta(seconds=request.seconds)).isoformat(
                    timespec="seconds"
                )
                lease = self._etcd.grant(request.seconds)
            operation = wire.put(
                key, Cut(watts=request.watts, seconds=request.seconds, ends_at=ends_at), lease
            )
        # Conditional, so that a request that lands late cannot undo a later cut.
        for _ in range(3):
            if self._membership.write(
                [operation], [wire.unchanged(key, self._etcd.read(wire.get(key)).item(0))]
            ):
                return
        raise BoostdError("the budget may be unchanged: this host has lost its lease. Try again.")

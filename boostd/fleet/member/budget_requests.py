"""An operator's changes to the fleet's cuts: each is stored in etcd, and answered once it is in force."""

import secrets
import time
from collections import deque
from dataclasses import dataclass, field

from boostd.errors import BoostdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.member.membership import Membership, MemberState
from boostd.fleet.records import FleetBudget
from boostd.fleet.terms import FORMAT_VERSION
from boostd.planning.cuts import UNNAMED, Cut, CutChange, CutRequest
from boostd.planning.limit_tree import BUDGET

# Long enough for a host that has just started to join.
_MOST_UNSENT_SECONDS = 3
_TRIES = 3
_OLDER_HOSTS = "some of the fleet's hosts run an older boostd. Upgrade them first"


@dataclass
class _Waiting:
    request: CutRequest
    change: CutChange = field(default_factory=CutChange)
    made_at: float = field(default_factory=lambda: time.monotonic())
    cut: Cut | None = None


class BudgetRequests:
    """`add` is for any thread, and the rest for the one that talks to etcd."""

    def __init__(self, etcd: Etcd, membership: Membership) -> None:
        self._etcd = etcd
        self._membership = membership
        self._keys = membership.member.keys
        self._unsent: deque[_Waiting] = deque()
        self._sent: list[_Waiting] = []

    def add(self, request: CutRequest) -> CutChange:
        waiting = _Waiting(request)
        waiting.change.in_force.set_running_or_notify_cancel()
        self._unsent.append(waiting)
        return waiting.change

    def send(self, state: MemberState) -> None:
        while self._unsent and state.lease and state.terms and (budget := state.budget):
            waiting = self._unsent.popleft()
            try:
                ranges = {BUDGET: (budget.least_watts, budget.configured_watts), **budget.ranges}
                waiting.cut = waiting.request.cut(ranges, time.time())
                self._store(waiting, has_one_cut=state.terms.format < FORMAT_VERSION)
                self._sent.append(waiting)
            except BoostdError as error:
                waiting.change.in_force.set_exception(error)

    def answer(self, state: MemberState) -> None:
        """`state` was read after the last `send`."""
        budget, cuts = state.budget, [wire.parsed(Cut, item) for item in state.cuts]
        is_seen = budget is not None and budget.cut_revision == sum(item.modified for item in state.cuts)
        is_watched = state.terms is not None and state.terms.room.watch_only  # then no cut will ever hold
        for waiting in list(self._sent) if budget and is_seen and state.lease else ():
            cut, in_force = waiting.cut, waiting.change.in_force
            if cut and not any(other and other.is_within(cut) for other in cuts):
                cause = "the cut is not in force: its time is over, or a later change has replaced it."
                in_force.set_exception(BoostdError(cause))
            elif cut is None or is_watched or (budget and _holds(cut, budget)):
                in_force.set_result(None)
        self._sent = [waiting for waiting in self._sent if not waiting.change.in_force.done()]

    def expire(self, state: MemberState) -> None:
        if state.terms and state.terms.format == 1:
            cause, seconds = _OLDER_HOSTS, 0
        else:
            cause, seconds = "this host has no etcd or no leader. Try another host", _MOST_UNSENT_SECONDS
        while self._unsent and time.monotonic() >= self._unsent[0].made_at + seconds:
            self._unsent.popleft().change.in_force.set_exception(
                BoostdError(f"the budget is unchanged: {cause}.")
            )

    def _store(self, waiting: _Waiting, *, has_one_cut: bool) -> None:
        keys, new = self._keys, waiting.cut
        if has_one_cut and new and new.name != UNNAMED:
            raise BoostdError(f"the cut cannot have a name, since {_OLDER_HOSTS}, or leave the name out.")
        key = keys.cut if has_one_cut else keys.cuts + secrets.token_hex(8)
        lease = self._etcd.grant(new.seconds) if new and new.seconds else 0
        for _ in range(_TRIES):
            found = self._etcd.read(wire.get(keys.cut), wire.get(keys.cuts))
            cuts = {item.key: wire.parsed(Cut, item) for item in (*found.items(0), *found.items(1))}
            if key in cuts and not has_one_cut:
                return  # an earlier try landed after all
            ended = waiting.request.ends([cut for cut in cuts.values() if cut], new)
            operations = [wire.put(key, new, lease)] if new else []
            gone = [one for one, cut in cuts.items() if cut is None or cut in ended]
            operations += [wire.delete(one) for one in gone if not (new and one == key)]
            waiting.change.ended[:] = ended
            # Conditional, so that a request that lands late cannot undo a later cut.
            unchanged = [
                wire.unchanged(keys.cut, found.item(0)),
                wire.none_written_since(keys.cuts, found.revision),
            ]
            if self._membership.write(operations, unchanged):
                return
        raise BoostdError("the budget may be unchanged: this host has lost its lease. Try again.")


def _holds(cut: Cut, budget: FleetBudget) -> bool:
    """The budget in force is not enough to go by: a device may have stuck since it came into force."""
    if cut.limit != BUDGET:
        return not any(map(cut.covers, budget.held_up))
    is_held = BUDGET not in budget.held_up and not budget.blocked_by
    most_watts = max(budget.in_force_watts, budget.least_watts) if is_held else budget.counted_watts
    return most_watts is not None and most_watts <= (budget.least_watts if cut.to_base else cut.watts)

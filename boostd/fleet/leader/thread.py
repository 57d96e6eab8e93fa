"""Plays the leader's rounds, on a thread of its own, for as long as this host is elected."""

import logging
import threading
import time
from contextlib import suppress

from boostd.errors import Fault, NewerStateError
from boostd.fleet.errors import DeposedError, EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.leader.round import Leader, LeaderOptions
from boostd.fleet.member.membership import Member
from boostd.ticking import next_on_grid

log = logging.getLogger(__name__)

_DECLINED_FOR_LEASES = 3


class LeaderThread:
    def __init__(self, etcd: Etcd, member: Member, options: LeaderOptions) -> None:
        self.fault: Fault | None = None
        self.declined: Fault | None = None
        """Why this host would not lead when it was last elected."""
        self._etcd = etcd
        self._member = member
        self._options = options
        self._lease = 0
        self._ended, self._hurried = threading.Event(), threading.Event()
        self._willing_at = 0.0

    @property
    def is_willing(self) -> bool:
        return time.monotonic() >= self._willing_at

    def hold(self, lease: int) -> None:
        """Lead under this lease from now on, or not at all for 0. The fence stops what is under way."""
        if lease == self._lease:
            return
        self._ended.set()
        self._hurried.set()
        self._lease, self.fault = lease, None
        self._ended, self._hurried = events = threading.Event(), threading.Event()
        if lease:
            log.info('This host now leads fleet "%s".', self._member.keys.fleet)
            threading.Thread(target=self._serve, args=(lease, *events), name="leader", daemon=True).start()

    def hurry(self) -> None:
        """Start the next round now, since the budget or the terms have changed."""
        self._hurried.set()

    def _serve(self, lease: int, ended: threading.Event, hurried: threading.Event) -> None:
        while not ended.is_set():
            try:
                self._lead(lease, ended, hurried)
            except DeposedError:
                pass
            except EtcdError as error:
                if not ended.is_set():
                    self.fault = Fault("fleet", "leader", f"its round failed: {error}")
            except NewerStateError:
                message = (
                    "the fleet's state is from a newer boostd, so this host declines to lead. Upgrade it."
                )
                self.declined = Fault("fleet", "leader", message)
                self._willing_at = time.monotonic() + _DECLINED_FOR_LEASES * self._member.lease_seconds
                self._resign(lease)
            except Exception:  # another host may do better, and the fleet must not be left with no decisions
                log.exception("The leader's round failed, so this host steps down.")
                self._resign(lease)
            ended.wait(min(self._member.terms.round_seconds, self._member.lease_seconds / 10))

    def _lead(self, lease: int, ended: threading.Event, hurried: threading.Event) -> None:
        def pause(seconds: float) -> None:
            if ended.wait(seconds):
                raise DeposedError("this host no longer leads.")

        leader = Leader(self._etcd, self._member, lease, self._options, pause)
        self.declined, due_at = None, time.monotonic()
        while True:
            hurried.clear()
            pause(0)
            leader.play()
            self.fault = None
            due_at = next_on_grid(due_at, time.monotonic(), leader.terms.round_seconds)
            due_at = min(due_at, time.monotonic() + leader.seconds_to_next_window())
            if hurried.wait(due_at - time.monotonic()):
                due_at = time.monotonic()

    def _resign(self, lease: int) -> None:
        key = self._member.keys.leader
        with suppress(EtcdError):
            self._etcd.txn([wire.leased_by(key, lease)], [wire.delete(key)])

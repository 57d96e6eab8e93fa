"""Accrued utility and estimates in etcd, so that a new leader carries on."""

import logging

from pydantic import ValidationError

from boostd.errors import InputError, NewerStateError
from boostd.fleet.errors import EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.fence import LARGE, Fence, cut, in_parts, other_slot
from boostd.fleet.records import Head
from boostd.planning.round_decider import RoundDecider

log = logging.getLogger(__name__)


class SavedState:
    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._head = Head()
        self._unsaved: list[wire.Json] = []
        self._ending: list[wire.Json] = []

    def restore(self, decider: RoundDecider, etcd: Etcd, fence: Fence) -> None:
        """A damaged state is set aside, and the accounts start afresh. A newer one raises NewerStateError."""
        if (head := etcd.read(wire.get(self._keys.state_head)).item(0)) is None:
            return
        parts: list[bytes] = []
        try:
            self._head = Head.model_validate_json(head.value)
            found = etcd.read(wire.get(self._keys.state(self._head.slot)), timeout_factor=LARGE)
            parts = [item.value for item in found.items(0)]
            decider.load(b"".join(parts))
        except (ValidationError, InputError) as error:
            if isinstance(error, EtcdError | NewerStateError):
                raise
            fence.write(in_parts(self._keys.damaged_state, parts))
            log.warning("The fleet's state is damaged. It was moved to %s in etcd.", self._keys.damaged_state)

    def saving(self, decider: RoundDecider) -> list[wire.Json]:
        """One part a round, so a large fleet's state takes several. Counts are totals, so none is lost."""
        if not self._unsaved:
            parts = cut(decider.save())
            self._head = Head(slot=other_slot(self._head), parts=len(parts))
            *self._unsaved, trimming = in_parts(self._keys.state(self._head.slot), parts)
            self._ending = [trimming, wire.put(self._keys.state_head, self._head)]
        part = self._unsaved.pop(0)
        return [part] if self._unsaved else [part, *self._ending]

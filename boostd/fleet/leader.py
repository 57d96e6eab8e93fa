"""The leader's round: call for reports, decide, store, hand the tokens over, publish."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationError

from boostd.allocation.referee import Referee
from boostd.allocation.reports import RoundRecord
from boostd.errors import Fault, InputError
from boostd.fleet import view, wire
from boostd.fleet.census import Census
from boostd.fleet.errors import EtcdError
from boostd.fleet.etcd import Etcd
from boostd.fleet.fence import Fence, in_parts, other_slot
from boostd.fleet.handover import Claim, Handover, plan
from boostd.fleet.membership import Member
from boostd.fleet.memory import Memory
from boostd.fleet.records import Token, ViewHead
from boostd.fleet.treasury import Treasury

_COMPACT_EVERY_ROUNDS = 20
_SHORTEST_PAUSE_SECONDS = 0.002


@dataclass(frozen=True)
class Conduct:
    """How this host leads. Hosts need not agree on it."""

    wait_seconds: float
    """The longest wait for reports, and then for tokens."""
    compact: bool = True


class Leader:
    """One reign. After any error it is thrown away, and a new one reads everything again."""

    def __init__(
        self, etcd: Etcd, member: Member, lease: int, conduct: Conduct, pause: Callable[[float], object]
    ) -> None:
        self.work_seconds = 0.0
        """The last round's time, less its pauses."""
        self._etcd = etcd
        self._keys = keys = member.keys
        self._terms = member.terms
        self._conduct = conduct
        self._pause = pause
        self._fence = Fence(etcd, keys, lease)
        self._census = Census(etcd, keys)
        self._treasury = Treasury(etcd, keys, self._fence, member.terms, time.monotonic)
        self._referee = Referee(member.terms.settings)
        self._memory = Memory(keys)
        self._memory.restore(self._referee, etcd, self._fence)
        self._view_head = self._stored_view_head()
        self._last_call = 0
        self._compact_to = self._fence.revision
        self._compaction_fault: Fault | None = None
        self._paused_seconds = 0.0

    def play(self) -> None:
        started, self._paused_seconds = time.monotonic(), 0.0
        reporting = self._collect()
        self._treasury.count()
        self._treasury.reclaim(self._census.present)
        record, faults = self._decide(reporting)
        handover = self._plan(record, reporting)
        self._fence.write([*self._memory.saving(self._referee), *self._treasury.recalling(handover.recalls)])
        self._hand_over(handover)
        self._compact()
        self._publish(record, reporting, faults)
        self.work_seconds = time.monotonic() - started - self._paused_seconds

    def _collect(self) -> set[str]:
        """A host that missed the last call is not waited for, so a frozen one delays one round only."""
        self._census.update()
        census = self._census
        expected = census.answered(self._last_call) if self._last_call else set(census.present)
        self._fence.write([wire.put(self._keys.call, b"")])
        self._last_call = call = self._fence.revision
        for _ in self._looks():
            census.update()
            if not (expected & census.present.keys()) - census.answered(call):
                break
        return census.answered(call)

    def _decide(self, reporting: set[str]) -> tuple[RoundRecord, list[Fault]]:
        answers, profiles = self._census.answers, self._census.profiles()
        reports = [answers[host].report for host in sorted(answers)]
        try:
            return self._referee.decide(reports, profiles, answers.keys() - reporting), []
        except InputError as error:
            fault = Fault("fleet", "allocation.rule", f"{error} Until then, nobody is boosted.")
            return self._referee.abstain(), [fault]

    def _plan(self, record: RoundRecord, reporting: set[str]) -> Handover:
        present, tokens = self._census.present, self._treasury.tokens
        claims = [self._claim(app.name, app.hosts) for app in record.grant_order()]
        can_return = {
            seat
            for seat, token in tokens.items()
            if token.host in reporting and token.machine == present[token.host].machine
        }
        return plan(claims, tokens, self._census.stuck(), can_return, self._terms.boosts)

    def _claim(self, name: str, hosts: tuple[str, ...]) -> Claim:
        present = self._census.present
        return [
            Token(host=host, zone=zone, app=name, machine=present[host].machine, lease=present[host].lease)
            for host in hosts
            for app in self._census.answers[host].report.apps
            if app.name == name
            for zone in app.zones
        ]

    def _hand_over(self, handover: Handover) -> None:
        """What has not come back in time is granted in a later round."""
        claims, stuck = handover.grants, self._census.stuck()
        if claims or handover.awaited:
            for _ in self._looks():
                out = self._treasury.seats()
                claims = self._treasury.grant(claims, out, stuck)
                if not handover.awaited & out:
                    break
        self._treasury.count()

    def _looks(self) -> Iterator[None]:
        """Pauses grow with the wait and with what a look costs, so looking stays a small part of the work."""
        started = time.monotonic()
        end, look_seconds = started + self._conduct.wait_seconds, 0.0
        while (now := time.monotonic()) < end:
            self._pause(min(end - now, max(_SHORTEST_PAUSE_SECONDS, look_seconds, (now - started) / 3)))
            looked_at = time.monotonic()
            self._paused_seconds += looked_at - now
            yield
            look_seconds = time.monotonic() - looked_at

    def _compact(self) -> None:
        """etcd keeps every old value until it is told otherwise."""
        if self._conduct.compact and self._referee.round % _COMPACT_EVERY_ROUNDS == 0:
            try:
                self._etcd.compact(self._compact_to)
                self._compaction_fault = None
            except EtcdError as error:
                remedy = "Run etcd with --auto-compaction-retention, and set compact = false."
                message = f"its history cannot be compacted, so its disk use grows ({error}) {remedy}"
                self._compaction_fault = Fault("fleet", "etcd history", message, "warning")
            self._compact_to = self._fence.revision

    def _publish(self, record: RoundRecord, reporting: set[str], faults: list[Fault]) -> None:
        census = self._census
        picture = view.Picture(self._terms, census.answers, census.present, reporting, self._treasury.tokens)
        whole = view.build_view(record, picture)
        shards = view.split(whole)
        self._view_head = head = ViewHead(
            slot=other_slot(self._view_head),
            parts=len(shards),
            summary=view.summarise(whole, self.work_seconds),
            faults=(*faults, *filter(None, [self._compaction_fault])),
        )
        self._fence.write(
            [*in_parts(self._keys.view(head.slot), shards), wire.put(self._keys.view_head, head)]
        )

    def _stored_view_head(self) -> ViewHead:
        item = self._etcd.read(wire.get(self._keys.view_head)).item(0)
        with suppress(ValidationError):
            return ViewHead.model_validate_json(item.value if item else b"{}")
        return ViewHead()

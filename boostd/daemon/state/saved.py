"""What the daemon keeps under each of the store's keys."""

from collections.abc import Iterable, Sequence

from pydantic import TypeAdapter

from boostd.daemon.config.keys import AppConfig
from boostd.daemon.host.apps import Entry, RunningApp
from boostd.daemon.state.store import Store
from boostd.planning.reports import FrozenModel
from boostd.progress import Tally

DECIDER, TALLIES, REGISTERED = "referee", "tallies", "registered"
CUTS, BASES, ROOM = "cuts", "bases", "room"
BUDGET_CUT = "budget"
"""The one cut that a release kept."""
LIMITS_KEYS = (CUTS, BASES, ROOM, BUDGET_CUT)


class _Registered(FrozenModel):
    app: AppConfig
    push_token_digest: str | None = None


_TALLIES = TypeAdapter(dict[str, Tally])
_REGISTERED = TypeAdapter(list[_Registered])


def dump_tallies(apps: Iterable[RunningApp]) -> dict[str, bytes]:
    return {TALLIES: _TALLIES.dump_json({app.entry.key: app.tally for app in apps})}


def dump_registered(entries: Sequence[Entry]) -> dict[str, bytes]:
    rows = [_Registered(app=e.config, push_token_digest=e.push_token_digest) for e in entries if e.registered]
    return {REGISTERED: _REGISTERED.dump_json(rows, exclude_unset=True)}


def load_apps(store: Store) -> tuple[list[Entry], dict[str, Tally]]:
    try:
        rows = _REGISTERED.validate_json(store.get(REGISTERED) or b"[]")
        tallies = _TALLIES.validate_json(store.get(TALLIES) or b"{}")
    except ValueError:
        store.move_aside("its applications cannot be read", keep=[DECIDER, *LIMITS_KEYS])
        return [], {}
    return [Entry(row.app, True, row.push_token_digest) for row in rows], tallies

"""The faults of `chaos.py` that change the limits under the budget: cuts that stack, windows and moves."""

import signal
import time
from contextlib import ExitStack, contextmanager

from tests.support.chaos_audit import BUDGET
from tests.support.chaos_faults import HOSTS, at_once, frozen, give_terms, killed
from tests.support.daemon import BEARER, until
from tests.support.fleet import put_budget

RACK_WATTS, SUPPLY_WATTS, OTHER_WATTS = 520, 260, 40
_MOVERS = "cd"
# A fleet lowers for a window this long before it, and has to hear of it first.
_WINDOW_NOTICE_SECONDS = 9


def limit_tables(rack):
    tables = [
        {"name": name, "hosts": sorted(hosts), "watts": RACK_WATTS} for name, hosts in rack.racks.items()
    ]
    tables.append({"name": "supply", "each": True, "watts": SUPPLY_WATTS})
    return [{**table, "other_watts": OTHER_WATTS} for table in tables]


def _lower(rack, limit, share):
    """The hosts under a limit, and watts for their caps: the bases, and this share of the rest."""
    hosts = [host for host in HOSTS if limit == BUDGET or host in rack.racks[limit]]
    bases_watts = sum(2 * rack.levels[host][0] for host in hosts)
    most_watts = rack.budget_watts if limit == BUDGET else RACK_WATTS - OTHER_WATTS
    return hosts, round(bases_watts + share * (most_watts - bases_watts))


@contextmanager
def named_cut(rack, name, limit, share, spared=""):
    daemon = rack.daemons[rack.random.choice([host for host in HOSTS if host not in spared])]
    hosts, watts = _lower(rack, limit, share)
    wall_watts = watts + OTHER_WATTS * (limit != BUDGET)
    until(lambda: put_budget(daemon, wall_watts, name=name, limit=limit).status_code == 200)
    rack.hold_to(f"cut {name}", hosts, watts)
    yield
    rack.hold_to(f"cut {name}", hosts, None)
    until(lambda: daemon.request("DELETE", f"/v1/budget?name={name}", headers=BEARER).is_success)


@contextmanager
def stacked_cuts(rack, _):
    """The lowest comes and goes, and the two others must outlast it."""
    with (
        named_cut(rack, "grid", BUDGET, 0.7),
        named_cut(rack, "breaker", rack.random.choice([*rack.racks]), 0.4),
    ):
        with named_cut(rack, "ups", BUDGET, 0.2):
            pass
        yield


def rack_cut_and_leader_killed(rack, leader):
    limit = rack.random.choice([*rack.racks])
    return at_once(named_cut(rack, "breaker", limit, 0.4, spared=leader), killed(rack, leader))


@contextmanager
def window(rack, _):
    """It is held against the writes from its first instant, with no word from boostd."""
    limit = rack.random.choice([BUDGET, *rack.racks])
    hosts, watts = _lower(rack, limit, 0.5)
    opens_at = int(time.time()) + _WINDOW_NOTICE_SECONDS + 1
    times = [time.strftime("%H:%M:%S", time.gmtime(at)) for at in (opens_at, opens_at + 3600)]
    table = {"name": "peak", "limit": limit, "watts": watts + OTHER_WATTS * (limit != BUDGET)}
    rack.schedule = [{**table, "from": times[0], "until": times[1], "timezone": "UTC"}]
    _give_terms_and_reload(rack)
    rack.hold_to("window", hosts, watts, after_seconds=opens_at - time.time())
    time.sleep(max(0, opens_at - time.time()))
    yield
    rack.hold_to("window", hosts, None)
    rack.schedule = []
    _give_terms_and_reload(rack)


@contextmanager
def moved(rack, _):
    """It stays. While it is frozen with a cap raised, the rack that it has left must go on counting it."""
    host = rack.random.choice(_MOVERS)
    old, new = sorted(rack.racks, key=lambda name: host not in rack.racks[name])
    is_frozen = rack.random.random() < 0.7
    with frozen(rack.daemons[host].process) if is_frozen else ExitStack():
        rack.racks[old].remove(host)
        rack.racks[new].add(host)
        time.sleep(0.05)  # for a write that was under way
        if not (is_frozen and (rack.is_raised(host, 0) or rack.is_raised(host, 1))):
            rack.hold_to(old, rack.racks[old], RACK_WATTS - OTHER_WATTS)
        _give_terms_and_reload(rack)
        yield
        rack.hold_to(old, rack.racks[old], RACK_WATTS - OTHER_WATTS)

    def is_held():
        shown = next(limit for limit in rack.status(host)["limits"] if limit["name"] == new)
        return shown["held"] and shown["hosts"] == len(rack.racks[new] & {*HOSTS})

    until(is_held)
    rack.hold_to(new, rack.racks[new], RACK_WATTS - OTHER_WATTS)


def _give_terms_and_reload(rack):
    give_terms(rack, "a")
    for host in HOSTS:
        rack.daemons[host].process.send_signal(signal.SIGHUP)


FAULTS_OF_LIMITS = {
    "stacked cuts": stacked_cuts,
    "cut of a rack, then the leader killed": rack_cut_and_leader_killed,
    "window of the schedule": window,
    "host that moves to another rack": moved,
}

"""The leader against a real etcd, with hosts that are only their keys."""

import time

import pytest

from boostd.fleet import admin
from boostd.fleet.errors import DeposedError, EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Access, Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.fence import PART_BYTES, Fence, cut, in_parts
from boostd.fleet.leader.handover import Handover, Holdings
from boostd.fleet.leader.reports import HostReports
from boostd.fleet.leader.round import Leader, LeaderOptions
from boostd.fleet.leader.thread import LeaderThread
from boostd.fleet.leader.token_writes import Grants
from boostd.fleet.member.membership import Member, Membership
from boostd.fleet.member.view_cache import ViewCache
from boostd.fleet.records import Answer, Cut, Presence, Reservation, Terms
from boostd.fleet.tokens import stored_token
from boostd.planning.reports import AppReport, HostReport, ZoneReport
from tests.support.daemon import until

TERMS = Terms(
    base_watts=30,
    boost_watts=130,
    boosts=2,
    rule="greedy",
    round_seconds=1,
    utility="work",
    half_life_seconds=0,
)
EVERY_CALL = 2**62


class Fleet:
    def __init__(self, client, name, hosts, compact=(), **terms):
        self.client, self.keys = client, Keys(name)
        presence, terms = Presence(machine="m", boot="b"), TERMS.model_copy(update=terms)
        compact = [*compact, *[None] * hosts]
        self.members = [Member(self.keys, f"h{at}", presence, terms, 600, compact[at]) for at in range(hosts)]
        self.places = [Membership(client, member) for member in self.members]
        for index, place in enumerate(self.places):
            place.refresh(renew=False)
            self.report(index)
        self.places[0].stand_for_leader()

    def report(self, index, app=None, stuck_boosts=0):
        host, names = f"h{index}", ("package-0", "package-1")
        apps = [AppReport(name=f"{host}-{zone}", zones=(zone,)) for zone in names]
        apps = [AppReport(name=app, zones=names)] if app else apps
        zones = [ZoneReport(name=name, host=host, app=None, cap_watts=30) for name in names]
        zones[0] = zones[0].model_copy(update={"stuck_boosts": stuck_boosts})
        report = HostReport(host=host, session="s", clock_seconds=0, apps=apps, zones=zones)
        self.places[index].send(Answer(call=EVERY_CALL, lease=self.places[index].lease, report=report))
        return report

    def leader(self, index=0):
        return Leader(
            self.client, self.members[index], self.places[index].lease, LeaderOptions(0.02), time.sleep
        )

    def tokens(self):
        return [
            stored_token(item, self.keys) for item in self.client.read(wire.get(self.keys.tokens)).items(0)
        ]

    def is_compacted_in(self, rounds):
        leader, early = self.leader(), wire.get(self.keys.fence)
        leader.play()
        early["request_range"]["revision"] = self.client.read().revision
        for _ in range(rounds):
            leader.play()
        try:
            self.client.read(early)
        except EtcdError as error:
            return "compacted" in str(error)
        return False

    def count(self, prefix):
        return self.client.read(wire.get(prefix, keys_only=True)).count(0)

    def cached(self, whole=True):
        view_cache = ViewCache(self.client, self.keys, "h0")
        if whole:
            view_cache.notice_viewer()
        view_cache.follow(self.client.read(wire.get(self.keys.view_head)).item(0))
        return view_cache.cached


@pytest.fixture
def make(each_etcd, tmp_path):
    return lambda hosts, **terms: Fleet(Etcd(Access(each_etcd.endpoints, 30)), tmp_path.name, hosts, **terms)


def test_a_deposed_leader_writes_nothing(make):
    fleet = make(2)
    old = fleet.leader()
    fleet.client.revoke(fleet.places[0].lease)
    fleet.places[1].stand_for_leader()
    revision = fleet.client.read().revision
    for attempt in (old.play, fleet.leader):
        with pytest.raises(DeposedError):
            attempt()
    assert fleet.client.read().revision == revision


def test_a_leaders_own_late_write_is_fenced_off(make):
    fleet = make(1)
    earlier = Fence(fleet.client, fleet.keys, fleet.places[0].lease)
    fleet.leader().play()
    with pytest.raises(DeposedError):
        earlier.write([wire.put(fleet.keys.token("h0", "package-7"), b"")])
    assert fleet.count(fleet.keys.tokens) == 2


def test_stuck_packages_and_unreadable_tokens_count_against_the_boosts(make):
    fleet = make(3, boosts=4)
    fleet.report(1, stuck_boosts=2)
    fleet.client.txn([], [wire.put(fleet.keys.token("stranger", "package-0"), b"junk")])
    fleet.leader().play()
    assert sorted(token.stranded for token in fleet.cached().view.tokens) == [False, True]


def test_a_large_fleet_keeps_within_etcds_limits_and_is_read_in_shards(make):
    fleet = make(100, boosts=200)
    for index in range(40):
        fleet.report(index, app="wide")
    fleet.leader().play()
    whole, own = fleet.cached(), fleet.cached(whole=False)
    assert (len(whole.view.hosts), len(whole.view.record.apps), len(whole.view.tokens)) == (100, 121, 200)
    assert sum(token.app == "wide" for token in whole.view.tokens) == 80
    assert own.partial and own.view.hosts[0].name == "h0" and len(own.view.hosts) < 60
    assert own.head.summary.cap_watts == 200 * 130


def test_a_value_past_the_size_limit_goes_in_parts(make):
    fleet = make(1)
    fence, folder = Fence(fleet.client, fleet.keys, fleet.places[0].lease), fleet.keys.state(0)
    for data in (b"a" * (5 * PART_BYTES + 1), b"b"):
        fence.write(in_parts(folder, cut(data)))
        assert b"".join(item.value for item in fleet.client.read(wire.get(folder)).items(0)) == data


@pytest.mark.parametrize(("count", "width", "name_bytes"), [(200, 1, 1), (20, 64, 900)])
def test_a_write_of_many_operations_keeps_within_etcds_limits(make, count, width, name_bytes):
    fleet = make(1)
    hosts = [f"{number}{'h' * name_bytes}" for number in range(count)]
    pieces = [[fleet.keys.token(host, str(zone)) for zone in range(width)] for host in hosts]
    Fence(fleet.client, fleet.keys, fleet.places[0].lease).write(
        [wire.nested([*map(wire.absent, keys)], [wire.put(key, b"") for key in keys]) for keys in pieces]
    )
    assert fleet.count(fleet.keys.tokens) == count * width
    fleet.client.txn([], [wire.delete(fleet.keys.tokens)])


@pytest.mark.parametrize("gone", [(), (0,), (0, 1), (1, 199), range(150)])
@pytest.mark.parametrize("recalled", [2, 150])
def test_the_leaders_copy_has_the_tokens_that_are_left_whichever_it_expected_to_go(make, gone, recalled):
    fleet, packages = make(1), [("h0", str(zone)) for zone in range(201)]
    fence, reports = (
        Fence(fleet.client, fleet.keys, fleet.places[0].lease),
        HostReports(fleet.client, fleet.keys),
    )
    *puts, later = (wire.put(fleet.keys.token(*package), b"") for package in packages)
    fence.write(puts)
    reports.update()
    fence.write([later, *(wire.delete(fleet.keys.token(*packages[at])) for at in gone)])
    reports.update_tokens(packages[:recalled])
    assert reports.tokens.keys() == {*packages} - {packages[at] for at in gone}


def test_a_rule_that_cannot_serve_the_fleet_says_so_and_the_default_stands_in(make):
    fleet = make(20, boosts=10, rule="update")
    fleet.leader().play()
    assert "shortcut" in fleet.cached().head.faults[0].message and fleet.count(fleet.keys.tokens) == 10
    assert fleet.cached().view.record.rule == "linear-greedy"


def test_a_damaged_state_is_set_aside(make):
    fleet = make(1)
    fleet.leader().play()
    fleet.client.txn([], in_parts(fleet.keys.state(1), [b"junk"]))
    fleet.leader().play()
    assert fleet.client.read(wire.get(fleet.keys.damaged_state)).item(0).value == b"junk"
    assert fleet.cached().view.record.round == 1


def test_old_revisions_are_compacted_and_keys_do_not_pile_up(make):
    fleet = make(2)
    assert fleet.is_compacted_in(41)
    count = fleet.count(f"/boostd/{fleet.keys.fleet}/")
    fleet.is_compacted_in(4)
    assert fleet.count(f"/boostd/{fleet.keys.fleet}/") == count


def test_after_etcd_is_wiped_a_host_waits_a_lease_before_it_starts_the_fleet_again(make):
    fleet, now = make(1), [1.0]
    place = Membership(fleet.client, fleet.members[0], clock=lambda: now[0])
    assert place.refresh(renew=False).lease
    fleet.client.txn([], [wire.delete(f"/boostd/{fleet.keys.fleet}/")])
    assert not place.refresh(renew=True).lease
    with pytest.raises(EtcdError, match="keys have gone"):
        place.refresh(renew=True)
    now[0] += 600
    assert place.refresh(renew=True).lease


def test_history_is_compacted_only_if_every_host_agrees(make):
    assert not make(2, compact=[None, False]).is_compacted_in(41)


@pytest.mark.parametrize("compact", [[True, None], [True, True]])
def test_others_history_is_compacted_only_if_every_config_says_so_outright(make, compact):
    fleet = make(2, compact=compact)
    fleet.client.txn([], [wire.put("/registry/pods", b"")])
    try:
        assert fleet.is_compacted_in(41) == (None not in compact)
    finally:
        fleet.client.txn([], [wire.delete("/registry/pods")])
    assert ("others keep keys" in str(fleet.cached().head.faults)) == (None in compact)


def test_the_rule_is_offered_only_the_boosts_that_are_free(make):
    fleet = make(2, rule="round-robin")
    fleet.report(0, app="wide")
    fleet.client.txn([], [wire.put(fleet.keys.token("stranger", "package-0"), b"junk")])
    leader = fleet.leader()
    for _ in range(4):
        leader.play()
        assert [app.name[:2] for app in fleet.cached().view.record.apps if app.chosen] == ["h1"]
        fleet.places[1].give_back([one for one in fleet.tokens() if one.token.host == "h1"])


def test_a_round_in_which_no_cap_changes_writes_no_token(make):
    fleet = make(3, budget_watts=480, rule="even")
    leader = fleet.leader()
    leader.play()
    before = fleet.tokens()
    leader.play()
    assert fleet.tokens() == before and [one.token.watts for one in before] == [80] * 6


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_late_return_leaves_a_token_that_has_grown_since(make, is_cut):
    fleet = make(1, budget_watts=160, rule="even")
    leader = fleet.leader()
    leader.play()
    fleet.client.txn([], [wire.put(fleet.keys.cut, Cut(watts=100 if is_cut else 60))])
    leader.play()
    asked = fleet.tokens()
    assert [one.token.cut_to_watts for one in asked] == [50 if is_cut else None] * 2
    fleet.client.txn([], [wire.delete(fleet.keys.cut)])
    if not is_cut:
        fleet.places[0].give_back(asked)
    admin.reconfigure(
        fleet.client, fleet.keys, fleet.members[0].terms.model_copy(update={"budget_watts": 200})
    )
    leader.play()
    fleet.places[0].give_back(asked)
    fleet.places[0].give_back([], asked if is_cut else [])
    assert [one.token.watts for one in fleet.tokens()] == [100, 100]


def test_a_token_that_goes_while_the_leader_decides_stays_gone_and_holds_up_no_other_cut(make):
    fleet = make(2, budget_watts=320, rule="even")
    fleet.leader().play()
    reports = HostReports(fleet.client, fleet.keys)
    reports.update()
    fleet.places[0].give_back(fleet.tokens()[:1])
    fence = Fence(fleet.client, fleet.keys, fleet.places[0].lease)
    handover = Handover([], frozenset(), [], dict.fromkeys(reports.tokens, 50))
    Grants(reports, fleet.keys, fence, time.monotonic).lower(handover, Holdings({}, reports.tokens, ()), [])
    assert [one.token.cut_to_watts for one in fleet.tokens()] == [50] * 3


def test_an_unreadable_report_counts_as_the_most_that_its_host_may_draw(make):
    fleet = make(2, budget_watts=450, rule="even")
    most_watts = {"package-0": 165, "package-1": 165}
    fleet.places[1].limits = Reservation(base_watts=30, wanted_base_watts=30, most_watts=most_watts)
    fleet.places[1].refresh(renew=False)
    fleet.client.txn([], [wire.put(fleet.keys.report("h1"), b"junk")])
    fleet.leader().play()
    assert [(one.token.host, one.token.watts) for one in fleet.tokens()] == [("h0", 60)] * 2
    assert "may draw: 330 W" in str(fleet.cached().view.faults)


@pytest.mark.parametrize("key", ["reports/stranger", "reservations/h0", "lead/cut", "terms"])
def test_while_a_record_leaves_the_count_in_doubt_nothing_is_raised(make, key):
    fleet = make(2)
    fleet.client.txn([], [wire.put(f"/boostd/{fleet.keys.fleet}/{key}", b"junk")])
    fleet.leader().play()
    assert fleet.tokens() == [] and "cannot be read" in fleet.cached().head.faults[0].message


def test_a_host_declines_to_lead_over_a_newer_state(make):
    fleet = make(1)
    fleet.leader().play()
    state = fleet.client.read(wire.get(fleet.keys.state(1))).item(0)
    at = state.value.index(b"boostd-allocator") + 16
    newer = state.value[:at] + (999).to_bytes(2, "little") + state.value[at + 2 :]
    fleet.client.txn([], [wire.put(state.key, newer)])
    thread = LeaderThread(fleet.client, fleet.members[0], LeaderOptions(0.02))
    thread.hold(fleet.places[0].lease)
    until(lambda: not fleet.count(fleet.keys.leader))
    thread.hold(0)
    assert "declines to lead" in thread.declined.message and not thread.is_willing
    assert fleet.client.read(wire.get(state.key)).item(0).value == newer
    assert fleet.count(fleet.keys.damaged_state) == 0


def test_a_host_whose_every_answer_comes_late_still_takes_its_turns(make):
    fleet, holders = make(2, rule="round-robin"), set()
    leader, report = fleet.leader(), fleet.report(1)
    for _ in range(4):
        fleet.places[1].send(Answer(call=1, lease=fleet.places[1].lease, report=report))
        leader.play()
        holders |= {one.token.host for one in fleet.tokens()}
        fleet.places[0].give_back(fleet.tokens())
    assert holders == {"h0", "h1"}


def test_a_state_of_several_parts_is_saved_over_as_many_rounds(make, monkeypatch):
    fleet = make(2)
    leader = fleet.leader()
    leader.play()
    size = len(fleet.client.read(wire.get(fleet.keys.state(1))).item(0).value)
    monkeypatch.setattr("boostd.fleet.leader.fence.PART_BYTES", int(size / 2.5))
    for _ in range(5):  # round 2's is whole after round 4, and round 5's is not yet
        leader.play()
    fleet.leader().play()
    assert fleet.cached().view.record.round == 3 and fleet.count(fleet.keys.damaged_state) == 0


def test_a_job_that_takes_packages_over_keeps_their_tokens(make):
    fleet = make(1, budget_watts=160, rule="even")
    leader = fleet.leader()
    leader.play()
    created = [one.created for one in fleet.tokens()]
    fleet.report(0, app="job")
    leader.play()
    assert [(one.created, one.token.app, one.token.recalled) for one in fleet.tokens()] == [
        (revision, "job", False) for revision in created
    ]

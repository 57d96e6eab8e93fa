"""From hosts' reports to caps, reasons and the matrix, in rooms drawn at random."""

import numpy as np
import pytest

from boostd.allocation import Settings
from boostd.planning.facts import Facts, HostWatts
from boostd.planning.limit_tree import LimitTree
from boostd.planning.matrix import has_matrix, matrix_of
from boostd.planning.plan import make_plan
from boostd.planning.reports import AppReport, HostReport, ZoneReport
from boostd.planning.round_decider import RoundDecider
from boostd.planning.statuses import RoundRecord

RANGES = {"package": [(30, 130), (45.5, 163)], "gpu": [(100, 250)]}


class Hosts:
    """`zones` has the fields of each device, and `apps` those of each application on one host."""

    def __init__(self, zones, apps, budget_watts, tree=None, limit_watts=(), **settings):
        self.zones, self.apps, self.tree = zones, apps, tree or LimitTree()
        self.budget_watts, self.limit_watts = budget_watts, limit_watts
        self.decider = RoundDecider(Settings(budget_watts=budget_watts, round_seconds=1, **settings))
        self.caps = {(zone["host"], zone["name"]): zone["base_watts"] for zone in zones}
        self.bases, self.joules, self.seconds = dict(self.caps), {one: np.zeros(2) for one in self.caps}, 0

    def plan(self, draws=lambda _device, cap: 0.97 * cap, tasks=lambda _name: 0):
        self.seconds += 1
        for device, cap in self.caps.items():
            self.joules[device] += (cap, draws(device, cap))
        hosts = dict.fromkeys(host for host, _ in self.caps)
        reports = [self._report(host, tasks) for host in hosts]
        bases = {host: sum(watts for (own, _), watts in self.bases.items() if own == host) for host in hosts}
        counted = {host: HostWatts(watts, watts) for host, watts in bases.items()}
        facts = Facts(reports, self.budget_watts, counted, tree=self.tree, limit_watts=self.limit_watts)
        plan = make_plan(facts, self.decider)
        self.caps = self.bases | {device: cap for grant in plan.grants for device, cap in grant.items()}
        return plan

    def _report(self, host, tasks):
        zones = []
        for zone in (zone for zone in self.zones if zone["host"] == host):
            cap, (cap_joules, drawn_joules) = self.caps[host, zone["name"]], self.joules[host, zone["name"]]
            zones.append(
                ZoneReport(app=None, cap_watts=cap, cap_joules=cap_joules, drawn_joules=drawn_joules, **zone)
            )
        apps = [AppReport(tasks=tasks(app["name"]), **app) for own, app in self.apps if own == host]
        return HostReport(host=host, session="1", clock_seconds=self.seconds, apps=apps, zones=zones)


def zone(host, name, kind="package", ends=(30, 130), **fields):
    return {"host": host, "name": name, "kind": kind, "base_watts": ends[0], "boost_watts": ends[1]} | fields


def random_hosts(random, rule):
    zones, apps = [], []
    for host in "abcd":
        for number, kind in enumerate(["package", "package", "gpu"][: random.integers(1, 4)]):
            ends = RANGES[kind][random.integers(len(RANGES[kind]))]
            zones.append(zone(host, f"{kind}-{number}", kind, ends, can_raise=random.random() < 0.95))
    for number in range(random.integers(1, 8)):
        least, most = (random.uniform(40, 140) if random.random() < 0.25 else None for _ in range(2))
        own = {"name": f"job-{number}", "min_watts": least, "max_watts": most, "weight_per_size": True}
        own |= {"weight": random.choice([1, 1, 3]), "finished": random.random() < 0.05}
        for host in random.choice([*"abcd"], random.integers(1, 3), replace=False):
            names = [one["name"] for one in zones if one["host"] == host and random.random() < 0.6]
            apps.append((host, own | {"zones": names, "parts": random.random(len(names)).tolist()}))
    tree = LimitTree(("budget", "row", "rack", "other"), (-1, 0, 1, 0), {"a": 2, "b": 1, "c": 3})
    bases, boosts = (
        np.array(
            tree.totals({host: sum(one[end] for one in zones if one["host"] == host) for host in "abcd"})
        )
        for end in ("base_watts", "boost_watts")
    )
    budget_watts, *limit_watts = bases + random.random(4) ** 1.5 * 1.2 * (boosts - bases)
    return Hosts(
        zones, apps, budget_watts, tree, limit_watts, rule=rule, step_watts=random.choice([5, 7, 20])
    )


def spare_watts(hosts):
    by_host = {host: sum(cap for (own, _), cap in hosts.caps.items() if own == host) for host in "abcd"}
    left = np.array([hosts.budget_watts, *hosts.limit_watts]) - hosts.tree.totals(by_host)
    return dict(zip(hosts.tree.names, left, strict=True))


def assert_reason_fits(reason, curve, app, group, hosts, record):
    cap, even, caps = curve.chosen_watts, curve.even_watts, group.chosen_watts
    ends = [
        one for one in hosts.zones if (one["host"], one["name"]) in zip(group.hosts, group.zones, strict=True)
    ]
    asked = {own["name"]: own for _, own in hosts.apps if own["name"] in group.apps}
    if reason == "at its highest cap":
        assert cap == pytest.approx(max(one["boost_watts"] for one in ends if one["can_raise"]))
    elif reason == "at its min_watts":
        assert cap <= max(asked[app.name]["min_watts"], *(one["base_watts"] for one in ends)) + 1e-3
    elif reason == "at its max_watts":
        assert cap >= asked[app.name]["max_watts"] - 1e-3
    elif "neighbour" in reason:
        assert len(group.apps) > 1
    elif "is too low for its minimum" in reason:
        assert min(caps) < max(own["min_watts"] or 0 for own in asked.values())
    elif "has no room for more" in reason:
        assert spare_watts(hosts)[reason.split('"')[1]] < (2 * len(caps) + 1) * record.step_watts + 10
    elif reason == "about the even split":
        assert abs(cap - even) <= record.step_watts
    elif reason.startswith("more power is worth"):
        assert (cap > even) == ("most here" in reason)
    elif reason.startswith("the even split"):
        assert cap == pytest.approx(even)


@pytest.mark.parametrize("rule", ["linear-greedy", "greedy", "even", "demand"])
@pytest.mark.filterwarnings("error")
def test_no_limit_is_passed_and_no_reason_contradicts_its_cap(rule):
    for seed in range(30 if rule == "linear-greedy" else 6):
        random = np.random.default_rng([seed, len(rule)])
        hosts = random_hosts(random, rule)
        needs = {device: random.uniform(20, 300) for device in hosts.caps}
        for number in range(5):
            plan = hosts.plan(
                lambda device, cap, needs=needs: min(cap, needs[device]), lambda _, n=number: 50 * n
            )
            assert min(spare_watts(hosts).values()) >= -1e-9, seed
            for one in hosts.zones:
                highest = one["boost_watts" if one["can_raise"] else "base_watts"]
                assert one["base_watts"] <= hosts.caps[one["host"], one["name"]] <= highest, seed
            record = plan.record
            for app in record.apps:
                only = next(n for n, group in enumerate(record.groups) if app.name in group.apps)
                for reason, curve, group in [(s.reason, s.curve, s.group) for s in app.stakes] or [
                    (app.reason, app.curve, only)
                ]:
                    assert_reason_fits(reason, curve, app, record.groups[group], hosts, record)


def shared_pair(**settings):
    apps = [{"name": name, "zones": zones} for name, zones in (("a", ["0"]), ("b", ["0", "1"]), ("c", ["2"]))]
    return Hosts(
        [zone("h", name) for name in "012"], [("h", app) for app in apps], 215, step_watts=25, **settings
    )


def test_the_matrix_shows_a_shared_device_as_a_public_good():
    hosts = shared_pair()
    record = RoundRecord.model_validate_json([hosts.plan() for _ in range(3)][-1].record.model_dump_json())
    matrix = matrix_of(record)
    assert [group.apps for group in record.groups] == [("a", "b"), ("b",), ("c",)]
    assert (matrix.rungs.sum(axis=1) == 5).all() and matrix.values.shape == (3, 18)
    assert all((0 in raised) <= (1 in raised) for raised in matrix.alternatives)
    scores = np.array([app.weight / app.accrued for app in record.apps]) @ matrix.values
    assert scores[matrix.chosen] == pytest.approx(scores.max())
    assert not has_matrix(shared_pair(rule="even").plan().record)


def test_a_minimum_is_given_as_the_reason_for_a_cap_above_the_even_split():
    apps = [("h", {"name": "a", "zones": ["0"], "min_watts": 100}), ("h", {"name": "b", "zones": ["1"]})]
    record = Hosts([zone("h", "0"), zone("h", "1")], apps, 156).plan().record
    assert (record.apps[0].chosen_watts, record.apps[0].reason) == (100, "at its min_watts")


def test_a_curve_that_is_not_known_says_what_it_lacks():
    random, counts = np.random.default_rng(0), dict.fromkeys("abcd", 0)
    apps = [{"name": name, "zones": [name], "has_counter": name != "a"} for name in counts]
    apps[2] |= {"min_watts": 80, "max_watts": 80}
    hosts = Hosts([zone("h", name) for name in counts], [("h", app) for app in apps], 330, rule="even")
    for number in range(30):
        hosts.budget_watts = 300 + 30 * (number % 2)
        counts["c"] += 1000
        counts["d"] += int(1000 * random.lognormal(0, 0.3))
        plan = hosts.plan(tasks=counts.get)
    reasons = [app.unknown_reason for app in plan.record.apps]
    for reason, words in zip(
        reasons, ["no count", "too little work", "hardly moved", "vary too much"], strict=True
    ):
        assert words in reason


def test_a_job_starts_afresh_only_when_none_of_its_hosts_has_the_identity_that_it_had():
    apps = [(host, {"name": "job", "zones": ["0"], "identity": f"{host}1"}) for host in "ab"]
    hosts = Hosts([zone(host, "0") for host in "ab"], apps, 200)

    def boost_share():
        return hosts.plan().record.apps[0].boost_share

    before = [boost_share() for _ in range(20)][-1]
    hosts.budget_watts, apps[0][1]["identity"] = 60, "a2"
    assert boost_share() == pytest.approx(before, abs=0.05)
    apps[0][1]["identity"], apps[1][1]["identity"] = "a3", "b3"
    assert boost_share() == 0 < before


def test_the_counts_of_ranks_on_several_hosts_add_up():
    apps = [(host, {"name": "job", "zones": ["0"], "counts_add": True}) for host in "ab"]
    plan = Hosts([zone(host, "0") for host in "ab"], apps, 200).plan(tasks=lambda _: 21)
    assert plan.record.apps[0].tasks == 42

"""The dashboard's queries, on made-up series whose right answers are known."""

from tests.deploy.made_up_site import (
    DECIDER,
    HOST,
    IN_WATTS,
    WATCHED,
    WATCHING,
    app,
    case,
    check,
    in_the_fleet,
    limit,
    until_minute,
    without_etcd,
)
from tests.support.prometheus import DASHBOARD, dashboard_queries, needs_prometheus

pytestmark = needs_prometheus


def panel(title, budget=".*", letter="A"):
    return next(query for key, query in dashboard_queries(budget).items() if key[1:] == (title, letter))


def by_budget(**values):
    return {f'{{budget="{budget}"}}': value for budget, value in values.items()}


def test_the_dashboard_counts_a_fleet_once_and_keeps_independent_hosts_apart():
    gains = {f'{{budget="{budget}",app="etl"}}': gain for budget, gain in {"a": 2, "b": 4, "rack": 2}.items()}
    answers = {
        panel("Budget, caps and measured power"): by_budget(a=160, b=160, rack=160),
        panel("Budget, caps and measured power", "rack"): by_budget(rack=160),
        panel("Estimated gain of each"): gains,
        panel("Hosts present"): by_budget(rack=2),
        panel("Hosts"): {'{instance="leader"}': 2, '{instance="follower"}': 1},
    }
    check(case("a mixed site", {"b": app("etl", realised_speedup_ratio=4)}, answers))


def test_the_dashboard_says_which_budget_is_not_held():
    held = panel("Is the budget held?")
    over_cap = {'zone_over_cap{zone="package-0"}': 1}
    check(
        case("well", {}, {held: by_budget(a=1, b=1, rack=1)}),
        case(
            "caps",
            {"a": {"budget_caps_watts": 260}, "follower": over_cap},
            {held: by_budget(a=0, b=1, rack=0)},
        ),
        case("cut", in_the_fleet(budget_target_watts=100), {held: by_budget(a=1, b=1, rack=0)}),
        case("unverified", {"b": {"caps_in_force": 0}}, {held: by_budget(a=1, b=0, rack=1)}),
    )


def test_the_dashboard_never_shows_an_unknown_budget_as_held():
    over = without_etcd()
    over["leader"]["budget_caps_watts"] = until_minute(59, 260)
    silent = {name: until_minute(65, value) for name, value in (HOST | DECIDER).items()}
    unknown_racks = {
        "over its budget, it lost etcd": over,
        "it has no leader": {"leader": dict.fromkeys(DECIDER, until_minute(65, 160))},
        "a host is cut off": {"follower": {"fleet_connected": 0}},
        "a host is gone, and may have its firmware's limits": in_the_fleet(fleet_hosts=3),
        "a host does not answer": {"follower": {"fleet_connected": until_minute(65, 1)}},
        "a host has stalled": {"follower": {"loop_turning": 0}},
    }
    unknown_hosts = {
        "it has stalled": {"a": {"loop_turning": 0}},
        "it does not answer": {"a": silent | {'budget_info{budget="a"}': until_minute(65, 1)}},
    }
    held = panel("Is the budget held?")
    check(
        *(case(name, site, {held: by_budget(a=1, b=1, rack=-1)}) for name, site in unknown_racks.items()),
        *(case(name, site, {held: by_budget(a=-1, b=1, rack=1)}) for name, site in unknown_hosts.items()),
    )
    defaults = next(one for one in DASHBOARD["panels"] if one["title"] == "Is the budget held?")[
        "fieldConfig"
    ]["defaults"]
    assert defaults["mappings"][0]["options"]["-1"]["text"] == defaults["noValue"] == "Unknown"


def test_in_watts_the_dashboard_speaks_of_the_even_split_and_not_of_boosts():
    caps = app("etl", boosted=1, cap_watts=60) | app("web", boosted=1, cap_watts=100)
    answers = {
        panel("Who has more power?"): {'{budget="a",app="web"}': 1, '{budget="b",app="etl"}': 1},
        panel("Boosts"): {'{budget="b",app="etl"}': 1},
    }
    check(case("both modes", {"a": IN_WATTS | caps, "b": app("etl", boosted=1, cap_watts=130)}, answers))


def test_the_dashboard_shows_a_fleets_measured_gain_once():
    measured = in_the_fleet(measured_gain_ratio=1.25, **app("etl", measured_gain_ratio=1.5))
    answers = {
        panel("Measured gain, with its 90% interval"): by_budget(rack=1.25),
        panel("Measured gain of each"): {'{budget="rack",app="etl"}': 1.5},
    }
    check(case("a trial in the fleet alone", measured, answers))


def by_limit(budget, **values):
    return {f'{{budget="{budget}",limit="{name}"}}': value for name, value in values.items()}


def test_the_dashboard_shows_each_limit_at_the_wall_with_the_cut_that_binds():
    cut = limit(
        "rack2", ceiling_watts=500, target_watts=500, caps_watts=200, power_watts=190, meter_watts="_"
    )
    cut['limit_cut_info{limit="rack2",cut="ups"}'] = 1
    cut |= limit("rack1", rounds_measured_total="0+12x70", rounds_over_total="0+3x70")
    answers = {
        panel("Ceiling, caps and draw", letter="A"): by_limit("rack", rack1=900, rack2=500),
        panel("Ceiling, caps and draw", letter="B"): by_limit("rack", rack1=900, rack2=500),
        panel("Ceiling, caps and draw", letter="C"): by_limit("rack", rack1=850, rack2=490),
        panel("Ceiling, caps and draw", letter="D"): by_limit("rack", rack1=850),
        panel("The cut that binds"): {'{budget="rack",limit="rack2",cut="ups"}': 500},
        panel("Rounds over the limit"): by_limit("rack", rack1=0.25),
    }
    check(case("two racks", {"leader": cut}, answers))


def test_a_limit_shows_as_held_only_if_that_is_known():
    whole, each = panel("Is the budget held?"), panel("Is each limit held?")
    lost = without_etcd()
    lost["leader"] |= {name: until_minute(59, value) for name, value in limit().items()}
    sites = {
        "held": ({"leader": limit()}, 1, 1),
        "over": ({"leader": limit(held=0)}, 0, 0),
        "a host under it is gone": ({"leader": limit(held="_") | {"fleet_hosts": 3}}, -1, -1),
        "the leader has stalled": ({"leader": limit() | {"loop_turning": 0}}, -1, -1),
        "etcd is lost": (lost, -1, -1),
        "watched": ({"leader": WATCHED, "follower": WATCHING}, -2, -2),
    }
    check(
        *(
            case(name, site, {whole: by_budget(a=1, b=1, rack=budget), each: by_limit("rack", rack1=rack1)})
            for name, (site, budget, rack1) in sites.items()
        )
    )


def test_an_application_on_two_hosts_draws_the_sum_of_its_parts():
    parts = {
        "leader": app("etl", drawn_watts=100, packages=2),
        "follower": app("etl", drawn_watts=80, packages=0.5),
    }
    check(case("wide", parts, {panel("Draw by application"): {'{budget="rack",app="etl"}': 240}}))

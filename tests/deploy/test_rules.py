"""The alerts and the dashboard's queries, on made-up series whose right answers are known."""

import pytest
import yaml

from tests.support.prometheus import (
    DASHBOARD,
    SHIPPED,
    dashboard_queries,
    needs_prometheus,
    promtool,
    shipped_rules,
)

pytestmark = needs_prometheus

MINUTES = 70
RISING = f"0+10x{MINUTES}"

HOST = {
    "loop_turning": 1,
    "caps_in_force": 1,
    "reload_refused": 0,
    "budget_watts": 160,
    "budget_target_watts": 160,
    'faults{severity="error"}': 0,
    "round_interval_seconds": 5,
    'zone_over_cap{zone="package-0"}': 0,
    'zone_repairs_total{zone="package-0"}': 3,
    'errors_total{kind="store"}': 1,
}
DECIDER = {"budget_caps_watts": 160, "budget_power_watts": 150}
IN_WATTS = {"step_watts": 5, "even_watts": 80}
MEMBER = {
    "fleet_connected": 1,
    "fleet_leader": 0,
    "fleet_hosts": 2,
    "fleet_hosts_present": 2,
    "fleet_tokens": 1,
    "fleet_tokens_stranded": 0,
    "fleet_leader_work_seconds": 0.1,
}


def app(name, **changes):
    values = {"speedup_ratio": 3, "realised_speedup_ratio": 2, "boosted_seconds_total": RISING, "weight": 1}
    values |= {"packages": 1, "eligible": 1, "idle": 0, "stale": 0, "pinned": 1, **changes}
    return {f'app_{metric}{{app="{name}"}}': value for metric, value in values.items()}


def starved(name, **changes):
    return app(name, **{"realised_speedup_ratio": 1, "boosted_seconds_total": 0, **changes})


def site(**changes):
    """Two independent hosts and a fleet of two. Every host has an application named "etl"."""
    hosts = {
        "a": {'budget_info{budget="a"}': 1, **DECIDER},
        "b": {'budget_info{budget="b"}': 1, **DECIDER},
        "leader": {'budget_info{budget="rack"}': 1, **DECIDER, **MEMBER, "fleet_leader": 1},
        "follower": {'budget_info{budget="rack"}': 1, **MEMBER},
    }
    series = []
    for instance, own in hosts.items():
        for name, value in {"up": 1, **HOST, **app("etl"), **own, **changes.get(instance, {})}.items():
            metric, _, labels = name.rstrip("}").partition("{")
            metric = metric if metric == "up" else f"boostd_{metric}"
            values = value if isinstance(value, str) else f"{value}+0x{MINUTES}"
            series.append(
                {"series": f'{metric}{{job="boostd",instance="{instance}",{labels}}}', "values": values}
            )
    return series


def in_the_fleet(**values):
    return {"leader": values, "follower": values}


# Each: what differs from a healthy site, and the one alert that then fires, once.
TROUBLES = [
    ({"a": {"up": 0}}, "BoostdDown"),
    ({"a": {"loop_turning": 0}}, "BoostdLoopStalled"),
    ({"a": {"budget_caps_watts": 260}}, "BoostdOverBudget"),
    ({"leader": {"budget_caps_watts": 260}}, "BoostdOverBudget"),
    ({"a": {"budget_target_watts": 100}}, "BoostdCutHeldUp"),
    (in_the_fleet(budget_target_watts=100, **IN_WATTS), "BoostdCutHeldUp"),
    ({"leader": {'faults{severity="error"}': 1}}, "BoostdOpenError"),
    (in_the_fleet(**IN_WATTS, **app("web", realised_speedup_ratio=0.7)), "BoostdAppSlowed"),
    ({"b": {'zone_over_cap{zone="package-0"}': 1}}, "BoostdCapNotHolding"),
    ({"follower": {"caps_in_force": 0}}, "BoostdCapNotInForce"),
    ({"a": {'zone_repairs_total{zone="package-0"}': "0x65 1x5"}}, "BoostdAnotherWriter"),
    ({"a": {'errors_total{kind="store"}': RISING}}, "BoostdStoreFailing"),
    ({"a": {"reload_refused": 1}}, "BoostdReloadRefused"),
    ({"a": starved("web", stale=1, eligible=0)}, "BoostdSourceStale"),
    ({"a": app("web", pinned=0)}, "BoostdAppUnpinned"),
    ({"a": starved("web"), "b": app("web")}, "BoostdAppStarved"),
    (in_the_fleet(**starved("web")), "BoostdAppStarved"),
    (in_the_fleet(fleet_leader=0), "BoostdFleetNoLeader"),
    (
        {"follower": {"fleet_connected": 0, "fleet_tokens_stranded": 1, "budget_target_watts": 100}},
        "BoostdFleetHostCutOff",
    ),
    (in_the_fleet(fleet_hosts=3), "BoostdFleetHostGone"),
    (in_the_fleet(fleet_tokens_stranded=1), "BoostdFleetTokenStranded"),
    (in_the_fleet(fleet_leader_work_seconds=3), "BoostdFleetLeaderSlow"),
]
NO_TROUBLE = {
    "all is well": {},
    "a boost barely helps it": {"a": starved("web", speedup_ratio=1.5)},
    "it has little weight": {"a": starved("web", weight=0.1)},
    "it is idle": {"a": starved("web", idle=1)},
    "it came lately": {"a": {name: f"_x50 {value}x20" for name, value in starved("web").items()}},
    "another host's claims are weaker": {"a": starved("web", speedup_ratio=2), "b": app("etl", weight=0.01)},
    "in watts, base is a cap like any other": {"a": IN_WATTS | starved("web")},
    "it gives up a little for the others": {"a": IN_WATTS | app("web", realised_speedup_ratio=0.9)},
    "a cut is in force": {
        "a": dict.fromkeys(["budget_watts", "budget_target_watts", "budget_caps_watts"], 100)
    },
    "a cut is under way": in_the_fleet(budget_target_watts="160x69 100"),
    "a source blinked": {"a": app("etl", stale="0x68 1 1")},
    "the lead has passed": {"leader": {"fleet_leader": "1x68 0 0"}, "follower": {"fleet_leader": "0x69 1"}},
}


def case(name, changes, answers):
    """`answers` maps a query to the value that it must give for each set of labels."""
    checks = [
        {
            "expr": query,
            "eval_time": f"{MINUTES}m",
            "exp_samples": [{"labels": labels, "value": value} for labels, value in samples.items()],
        }
        for query, samples in answers.items()
    ]
    return {"name": name, "interval": "1m", "input_series": site(**changes), "promql_expr_test": checks}


@pytest.fixture
def check(tmp_path):
    def run(*cases):
        suite = {
            "rule_files": [str(SHIPPED / "alerts.yml")],
            "evaluation_interval": "1m",
            "tests": list(cases),
        }
        (tmp_path / "suite.yml").write_text(yaml.safe_dump(suite))
        assert "SUCCESS" in promtool("test", "rules", tmp_path / "suite.yml")

    return run


FIRING = 'count by (alertname) (ALERTS{alertstate="firing"})'


def test_each_alert_fires_for_its_trouble_and_alone(check):
    assert {alert for _, alert in TROUBLES} == {rule["alert"] for rule in shipped_rules() if "alert" in rule}
    check(*(case(alert, changes, {FIRING: {f'{{alertname="{alert}"}}': 1}}) for changes, alert in TROUBLES))


def test_no_alert_fires_without_trouble(check):
    check(*(case(name, changes, {FIRING: {}}) for name, changes in NO_TROUBLE.items()))


def panel(title, budget=".*"):
    return next(query for (_, name, _), query in dashboard_queries(budget).items() if name == title)


def by_budget(**values):
    return {f'{{budget="{budget}"}}': value for budget, value in values.items()}


def test_the_dashboard_counts_a_fleet_once_and_keeps_independent_hosts_apart(check):
    gains = {f'{{budget="{budget}",app="etl"}}': gain for budget, gain in {"a": 2, "b": 4, "rack": 2}.items()}
    answers = {
        panel("Budget, caps and measured power"): by_budget(a=160, b=160, rack=160),
        panel("Budget, caps and measured power", "rack"): by_budget(rack=160),
        panel("Estimated gain of each"): gains,
        panel("Hosts present"): by_budget(rack=2),
        panel("Hosts"): {'{instance="leader"}': 2, '{instance="follower"}': 1},
    }
    check(case("a mixed site", {"b": app("etl", realised_speedup_ratio=4)}, answers))


def test_the_dashboard_says_which_budget_is_not_held(check):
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


def until_minute(last, value):
    return f"{value}x{last} stale"


def without_etcd(**changes):
    """From minute 60 on nobody leads, so nobody exports the fleet's sums."""
    cut_off = {"fleet_connected": "1x59 0x10", **changes}
    sums = {name: until_minute(59, value) for name, value in DECIDER.items()}
    return {"leader": sums | cut_off | {"fleet_leader": "1x59 0x10"}, "follower": cut_off}


def test_the_dashboard_never_shows_an_unknown_budget_as_held(check):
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


def test_an_alert_on_the_budget_does_not_end_because_etcd_is_lost(check):
    def firing(alert, times=1):
        return {f'count(ALERTS{{alertname="{alert}",alertstate="firing"}}) or vector(0)': {"{}": times}}

    over = without_etcd()
    over["leader"]["budget_caps_watts"] = until_minute(59, 260)
    mended = {"leader": over["leader"], "follower": {"budget_caps_watts": "_x65 160x5"}}
    check(
        case("over", over, firing("BoostdOverBudget")),
        case("within", without_etcd(), firing("BoostdOverBudget", 0)),
        case("a new leader finds it within", mended, firing("BoostdOverBudget", 0)),
        case("held up", without_etcd(budget_target_watts=100), firing("BoostdCutHeldUp")),
    )


def test_in_watts_the_dashboard_speaks_of_the_even_split_and_not_of_boosts(check):
    caps = app("etl", boosted=1, cap_watts=60) | app("web", boosted=1, cap_watts=100)
    answers = {
        panel("Who has more power?"): {'{budget="a",app="web"}': 1, '{budget="b",app="etl"}': 1},
        panel("Boosts"): {'{budget="b",app="etl"}': 1},
    }
    check(case("both modes", {"a": IN_WATTS | caps, "b": app("etl", boosted=1, cap_watts=130)}, answers))


def test_the_dashboard_shows_a_fleets_measured_gain_once(check):
    measured = in_the_fleet(measured_gain_ratio=1.25, **app("etl", measured_gain_ratio=1.5))
    answers = {
        panel("Measured gain, with its 90% interval"): by_budget(rack=1.25),
        panel("Measured gain of each"): {'{budget="rack",app="etl"}': 1.5},
    }
    check(case("a trial in the fleet alone", measured, answers))

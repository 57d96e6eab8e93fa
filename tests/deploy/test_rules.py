"""The alerts, on made-up series whose right answers are known."""

from tests.deploy.made_up_site import (
    IN_WATTS,
    RISING,
    WATCHED,
    WATCHING,
    app,
    case,
    check,
    in_the_fleet,
    limit,
    starved,
    until_minute,
    without_etcd,
)
from tests.support.prometheus import needs_prometheus, shipped_rules

pytestmark = needs_prometheus

# Each: what differs from a healthy site, and the one alert that then fires, once.
TROUBLES = [
    ({"a": {"up": 0}}, "BoostdDown"),
    ({"a": {"loop_turning": 0}}, "BoostdLoopStalled"),
    ({"a": {"budget_caps_watts": 260}}, "BoostdOverBudget"),
    ({"leader": {"budget_caps_watts": 260}}, "BoostdOverBudget"),
    ({"a": {"budget_target_watts": 100}}, "BoostdCutHeldUp"),
    (in_the_fleet(budget_target_watts=100, **IN_WATTS), "BoostdCutHeldUp"),
    ({"a": limit(caps_watts=610, held=0)}, "BoostdLimitExceeded"),
    ({"leader": limit(target_watts=880, held="_")}, "BoostdLimitExceeded"),
    ({"follower": limit("supply/follower", other_watts=310, held=0)}, "BoostdLimitExceeded"),
    ({"leader": limit(meter_watts=920)}, "BoostdLimitOverAtMeter"),
    ({"leader": WATCHING | {"budget_caps_watts": 330}}, "BoostdOverBudget"),  # alone in a fleet that caps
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
    "a limit is full": {"a": limit(), "leader": limit()},
    "a meter saw a step": {"a": limit(meter_watts="850x68 1000 1000")},
    "a host only watches": {"a": WATCHED | app("web", realised_speedup_ratio=0.7)},
    "a fleet only watches": {"leader": WATCHED, "follower": WATCHING},
    "on two hosts it takes two boosts": {
        "leader": starved("wide") | app("web") | app("etl", weight=2),
        "follower": starved("wide") | app("etl", weight=2),
    },
    "a source blinked": {"a": app("etl", stale="0x68 1 1")},
    "the lead has passed": {"leader": {"fleet_leader": "1x68 0 0"}, "follower": {"fleet_leader": "0x69 1"}},
}


FIRING = 'count by (alertname) (ALERTS{alertstate="firing"})'


def test_each_alert_fires_for_its_trouble_and_alone():
    assert {alert for _, alert in TROUBLES} == {rule["alert"] for rule in shipped_rules() if "alert" in rule}
    check(*(case(alert, changes, {FIRING: {f'{{alertname="{alert}"}}': 1}}) for changes, alert in TROUBLES))


def test_no_alert_fires_without_trouble():
    check(*(case(name, changes, {FIRING: {}}) for name, changes in NO_TROUBLE.items()))


def test_an_alert_on_the_budget_does_not_end_because_etcd_is_lost():
    def firing(alert, times=1):
        return {f'count(ALERTS{{alertname="{alert}",alertstate="firing"}}) or vector(0)': {"{}": times}}

    over = without_etcd()
    over["leader"] |= {name: until_minute(59, value) for name, value in limit(caps_watts=700).items()}
    over["leader"]["budget_caps_watts"] = until_minute(59, 260)
    mended = {"leader": over["leader"], "follower": {"budget_caps_watts": "_x65 160x5"}}
    check(
        case("over", over, firing("BoostdOverBudget")),
        case("a limit", over, firing("BoostdLimitExceeded")),
        case("a new leader finds the limit held", mended, firing("BoostdLimitExceeded", 0)),
        case("within", without_etcd(), firing("BoostdOverBudget", 0)),
        case("a new leader finds it within", mended, firing("BoostdOverBudget", 0)),
        case("held up", without_etcd(budget_target_watts=100), firing("BoostdCutHeldUp")),
    )

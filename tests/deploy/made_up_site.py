"""Made-up series of a site, and a way to have promtool check what queries make of them."""

from tempfile import NamedTemporaryFile

import yaml

from tests.support.prometheus import SHIPPED, promtool

MINUTES = 70
RISING = f"0+10x{MINUTES}"

HOST = {
    "loop_turning": 1,
    "caps_in_force": 1,
    "reload_refused": 0,
    "watch_only": 0,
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


def limit(name="rack1", **changes):
    values = {"ceiling_watts": 900, "target_watts": 900, "caps_watts": 600, "other_watts": 300, "held": 1}
    values |= {"power_watts": 550, "meter_watts": 850, **changes}
    return {f'limit_{metric}{{limit="{name}"}}': value for metric, value in values.items()}


# With its firmware's limits, a host that only watches is over everything.
WATCHING = {"watch_only": 1, "caps_in_force": 0, 'zone_over_cap{zone="package-0"}': 1, **IN_WATTS}
WATCHED = WATCHING | {"budget_caps_watts": 330} | limit(caps_watts=990, meter_watts=1200, held="_")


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


def until_minute(last, value):
    return f"{value}x{last} stale"


def without_etcd(**changes):
    """From minute 60 on nobody leads, so nobody exports the fleet's sums."""
    cut_off = {"fleet_connected": "1x59 0x10", **changes}
    sums = {name: until_minute(59, value) for name, value in DECIDER.items()}
    return {"leader": sums | cut_off | {"fleet_leader": "1x59 0x10"}, "follower": cut_off}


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


def check(*cases):
    suite = {"rule_files": [str(SHIPPED / "alerts.yml")], "evaluation_interval": "1m", "tests": list(cases)}
    with NamedTemporaryFile("w", suffix=".yml") as file:
        yaml.safe_dump(suite, file)
        file.flush()
        assert "SUCCESS" in promtool("test", "rules", file.name)

"""The routes that only show."""

import math
import re
import threading

import pytest

from tests.support.daemon import BEARER, app, steadily, threaded, until, write_config
from tests.support.views import samples, without_work

SIMULATED = {"backend": "simulated", "boosts": 2}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("views")
    path = write_config(folder, [app(f"app{n}", n, weight=1 + n % 3) for n in range(12)], power=SIMULATED)
    with steadily(folder), threaded(path) as running:
        running.rounds_pass(25)
        yield running


def test_the_status_holds_the_promised_fields(daemon):
    status = until(lambda: (now := daemon.status())["power_watts"] and len(now["boosted"]) == 2 and now)
    assert (status["rule"], status["budget_watts"]) == ("linear-greedy", 560)
    assert status["boosted"] == [one["name"] for one in status["apps"] if one["boosted"]]
    assert {"name", "boosted", "tasks", "accrued", "speedup", "stale"} <= status["apps"][0].keys()
    assert sorted(zone["cap_watts"] for zone in status["zones"]) == [30] * 10 + [130] * 2


def test_the_history_is_paged_with_no_gaps(daemon):
    numbers, query = [], {"limit": 7}
    while query.get("before", 1):
        page = daemon.get("/v1/rounds", params=query).json()
        numbers += [past["round"] for past in page["rounds"]]
        query["before"] = page["next_before"]
    assert numbers == list(range(numbers[0], 0, -1)) and numbers[0] > 25


def test_a_rounds_numbers_explain_its_column(daemon):
    for number in range(15, 25):
        record, matrix = (daemon.get(f"/v1/rounds/{number}{tail}").json() for tail in ("", "/matrix"))
        if not all(one["eligible"] and not one["idle"] for one in record["apps"]):
            continue
        assert (len(matrix["values"]), len(matrix["alternatives"])) == (12, math.comb(12, 2))
        assert matrix["alternatives"][matrix["chosen"]] == record["boosted"]
        rows = list(zip(record["apps"], matrix["values"], strict=True))
        scores = [sum(one["weight"] * row[at] / one["accrued"] for one, row in rows) for at in range(66)]
        assert scores[matrix["chosen"]] == pytest.approx(max(scores), rel=1e-9)
        return
    pytest.fail("no round had every application at work")


@pytest.mark.parametrize(
    "path, status",
    [
        ("/v1/rounds/latest", 200),
        ("/v1/rounds/latest/matrix", 200),
        ("/v1/rounds/0", 404),
        ("/v1/rounds/999999999/matrix", 404),
        ("/v1/rounds/first", 422),
        ("/v1/rounds?limit=1001", 422),
        ("/healthz", 200),
        ("/readyz", 200),
        ("/openapi.json", 200),
    ],
)
def test_a_route_answers(daemon, path, status):
    assert daemon.get(path).status_code == status


def test_head_works_wherever_get_does(daemon):
    documented = daemon.get("/openapi.json").json()["paths"]
    paths = [path.replace("{which}", "3") for path, methods in documented.items() if "get" in methods]
    for path in (*paths, "/", "/docs", "/openapi.json", "/static/main.js"):
        head, get = daemon.request("HEAD", path), daemon.get(path)
        assert (head.status_code, head.content) == (200, b""), path
        assert head.headers["Content-Type"] == get.headers["Content-Type"]
        assert int(head.headers["Content-Length"]) > 0
    assert daemon.request("HEAD", "/v1/budget", headers=BEARER).status_code == 405


def test_the_docs_describe_every_route_and_field_and_load_nothing_from_elsewhere(daemon):
    document, docs = daemon.get("/openapi.json").json(), daemon.get("/docs")
    for path, methods in document["paths"].items():
        assert all(f"<code>{method.upper()} {path}</code>" in docs.text for method in methods)
    for schema in document["components"]["schemas"].values():
        assert all(f"<code>{field}</code>" in docs.text for field in schema.get("properties", ()))
    assert docs.headers["Content-Security-Policy"] == daemon.get("/").headers["Content-Security-Policy"]
    for link in set(re.findall(r'(?:href|src)="([^"]*)"', docs.text)):
        assert f'id="{link[1:]}"' in docs.text if link.startswith("#") else daemon.get(f"/{link}").is_success


@pytest.mark.parametrize("power", [{"boosts": 1}, {"budget_watts": 240}], ids=["two rungs", "watts"])
def test_no_metric_comes_from_a_prior_alone(tmp_path, power):
    with without_work(tmp_path, power) as daemon:
        metrics = samples(daemon)
    assert [name for name in metrics if re.search("speedup|welfare_ratio|nash", name)] == []
    assert not any(metrics.get("boostd_app_accrued_utility", ()))
    assert (metrics["boostd_app_known"], metrics["boostd_welfare_known"]) == ([0, 0, 0], [0])


def test_counted_work_brings_the_estimates_metrics(daemon):
    metrics = until(lambda: all((now := samples(daemon))["boostd_app_known"]) and now)
    assert len(metrics["boostd_app_speedup_ratio"]) == len(metrics["boostd_app_accrued_utility"]) == 12
    assert metrics["boostd_welfare_ratio"][0] > 0 and "boostd_log_nash_welfare" in metrics


def test_health_means_that_the_loop_ran_lately(tmp_path):
    path = write_config(tmp_path, [app("a", 0)], power=SIMULATED, allocation={"read_deadline_seconds": 0.1})
    with threaded(path) as daemon:
        daemon.daemon.between_rounds((released := threading.Event()).wait)
        try:
            until(lambda: daemon.get("/healthz").status_code == 503)
            assert "boostd_loop_turning 0.0" in daemon.get("/metrics").text
        finally:
            released.set()
        until(lambda: daemon.get("/healthz").status_code == 200)


def test_past_the_limit_rounds_go_on_and_the_matrix_is_refused(tmp_path):
    path = write_config(tmp_path, [app(f"app{n}", n) for n in range(40)], power=SIMULATED | {"boosts": 10})
    with threaded(path) as daemon:
        until(lambda: len(daemon.status()["boosted"]) == 10)
        refused = daemon.get("/v1/rounds/latest/matrix")
    assert refused.status_code == 422 and "the limit is 5,000" in refused.json()["detail"]

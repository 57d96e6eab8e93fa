import gzip
import json
import os
import ssl

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from boostd.progress import Count, SourceError, Tally
from boostd.progress.file import FileSource
from boostd.progress.prometheus import PrometheusSource
from boostd.progress.push import PushSource
from boostd.progress.spark import SparkSource
from tests.support import web

API = "/api/v1/applications"


@pytest.fixture
def server():
    with web.serving() as running:
        yield running


def spark_pages(app_id, executors, attempt=None, completed=False):
    attempts = [{"completed": completed, **({"attemptId": attempt} if attempt else {})}]
    rows = [{"id": name, "completedTasks": tasks, "activeTasks": 1} for name, tasks in executors.items()]
    path = "/".join(filter(None, [API, app_id, attempt, "allexecutors"]))
    return {API: (200, json.dumps([{"id": app_id, "attempts": attempts}])), path: (200, json.dumps(rows))}


def totals(server, source, stages):
    tally, seen = Tally(), []
    for server.pages in stages:
        tally.add(source.read())
        seen.append(tally.total)
    return seen


@pytest.mark.parametrize(
    "page",
    [
        (200, "Spark is starting up. Please wait a while until it's ready."),
        (404, "<html>Not found</html>"),
        (302, "", {"Location": "/jobs/"}),
        (200, "[]"),
    ],
)
def test_a_starting_spark_driver_is_waited_for(server, page):
    source, server.pages = SparkSource(server.url), {"*": page}
    with pytest.raises(SourceError, match="Wait"):
        source.read()
    assert totals(server, source, [spark_pages("a", {"driver": 7})]) == [7]


def test_tasks_of_lost_executors_are_kept(server):
    stages = [{"1": 12, "2": 12}, {"2": 15}, {"1": 12, "3": 4}]
    assert totals(server, SparkSource(server.url), [spark_pages("a", rows) for rows in stages]) == [
        24,
        27,
        31,
    ]


def test_a_new_application_or_attempt_on_the_same_port_adds_on(server):
    stages = [
        spark_pages("a", {"driver": 100}),
        spark_pages("b", {"driver": 5}, attempt="1"),
        spark_pages("b", {"driver": 200}, attempt="2"),
    ]
    assert totals(server, SparkSource(f"{server.url}/jobs/"), stages) == [100, 105, 305]


def test_a_completed_application_is_finished(server):
    server.pages = spark_pages("a", {"1": 3}, completed=True)
    assert SparkSource(server.url).read().finished


def test_a_redirect_to_yarns_proxy_is_explained_and_not_followed(server):
    with web.serving() as proxy:
        server.pages = {"*": (302, "", {"Location": f"{proxy.url}/proxy/redirect/app/"})}
        with pytest.raises(SourceError, match="YARN"):
            SparkSource(server.url).read()
    assert not proxy.requests


@pytest.mark.parametrize("count", [-1, "7", None, True, float("nan"), 1e300, [1]])
def test_a_spark_count_must_be_a_count(server, count):
    server.pages = spark_pages("a", {"1": count})
    with pytest.raises(SourceError, match="not a count"):
        SparkSource(server.url).read()


@pytest.mark.parametrize(
    "page",
    [
        (200, "SECRET"),
        (200, '{"SECRET": 1}'),
        (200, '["SECRET"]'),
        (200, "[" * 100_000),
        (200, 'jobs_total{a="SECRET 1'),
        (500, "SECRET"),
        (200, gzip.compress(b" " * 2**25), {"Content-Encoding": "gzip"}),
        web.endless,
        web.garbage,
    ],
    ids=lambda page: repr(page)[:24] if isinstance(page, tuple) else page.__name__,
)
def test_a_bad_answer_is_an_error_that_quotes_neither_it_nor_the_password(server, page):
    server.pages, url = {"*": page}, server.url.replace("//", "//user:SECRET@")
    for source in (SparkSource(url), PrometheusSource(f"{url}/?key=SECRET", "jobs_total", {})):
        with pytest.raises(SourceError) as raised:
            source.read()
        assert "SECRET" not in str(raised.value)


def test_chunks_a_dropped_connection_and_a_cut_answer(server):
    def sending(data):
        return {"*": lambda handler: handler.wfile.write(b"HTTP/1.1 200 OK\r\n" + data)}

    chunked = sending(b"Transfer-Encoding: chunked\r\n\r\n6\r\njobs 1\r\n1\r\n2\r\n0\r\n\r\n")
    source = PrometheusSource(f"{server.url}/métriques", "jobs", {})
    assert totals(server, source, [chunked, {"*": (200, "jobs 13")}, {"*": (200, "jobs 14")}]) == [12, 13, 14]
    assert server.requests[-1].connection is server.requests[-2].connection
    server.pages = sending(b"Content-Length: 9\r\n\r\njobs 1")
    with pytest.raises(SourceError, match="cut answer"):
        source.read()


def test_https_needs_a_trusted_certificate(server, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server.socket, server.pages = context.wrap_socket(server.socket, server_side=True), {"*": (200, "jobs 3")}
    url = server.url.replace("http", "https")
    with pytest.raises(SourceError, match="does not trust"):
        PrometheusSource(url, "jobs", {}).read()
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert sum(PrometheusSource(url, "jobs", {}).read().parts.values()) == 3


def test_prometheus_series_are_filtered_added_and_reset_one_by_one(server):
    def page(first, second):
        lines = [f'jobs_total{{q="a",w="1"}} {first}', f'jobs_total{{q="a",w="2"}} {second} 1700000000']
        return {"*": (200, "\n".join(["garbled {", *lines, 'jobs_total{q="b"} 99', "jobs_total_x 5"]))}

    source = PrometheusSource(server.url, "jobs", {"q": "a"})
    assert totals(server, source, [page(10, 20), page(1.5e1, 2), page(15, 3)]) == [30, 37, 38]


@pytest.mark.parametrize(
    "data", [b"1200", b" 1200\r\n", b"\xef\xbb\xbf1200", "1200\r\n".encode("utf-16"), b"1200,0", b"1.2e3"]
)
def test_a_progress_file_reads_as_people_save_it(tmp_path, data):
    (tmp_path / "count").write_bytes(data)
    assert FileSource(tmp_path / "count").read().parts == {"": 1200}


@pytest.mark.parametrize("data", [b"", b"-1", b"nan", b"1e999", b"SECRET", b"1 2", b"1,200", b"9" * 1000])
def test_a_bad_progress_file_is_named_and_not_quoted(tmp_path, data):
    (tmp_path / "count").write_bytes(data)
    with pytest.raises(SourceError, match="count") as raised:
        FileSource(tmp_path / "count").read()
    assert "SECRET" not in str(raised.value)


def test_a_pipe_is_not_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SourceError, match="not a regular file"):
        FileSource(tmp_path / "pipe").read()


def test_a_push_goes_stale_unless_it_was_the_last():
    now = [0]
    source = PushSource(stale_seconds=30, clock=lambda: now[0])
    source.push(4)
    assert source.read().parts == {"": 4}
    now[0] = 31
    with pytest.raises(SourceError, match="over 30 s"):
        source.read()
    source.push(5, finished=True)
    now[0] = 1000
    assert source.read().finished


@given(
    st.lists(
        st.tuples(
            st.dictionaries(st.sampled_from("ab"), st.integers(0, 99)), st.sampled_from([None, "x", "y"])
        )
    )
)
def test_a_total_never_falls(readings):
    tally = Tally()
    for parts, run in readings:
        before = tally.total
        tally.add(Count(parts, run))
        assert before <= tally.total <= before + sum(parts.values())

"""Several endpoints, TLS with client certificates, and etcd's users."""

import shutil
import subprocess
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import trustme

from boostd.daemon.config.file import load_config
from boostd.daemon.roles.fleet_access import check_fleet
from boostd.errors import BoostdError
from boostd.lab.demo.etcd import etcd_program, free_ports
from boostd.lab.demo.processes import end, start_child
from tests.support import web
from tests.support.daemon import Process, threaded, until
from tests.support.fleet import BOTH_ETCDS, DEBIAN_ETCD, host_config, local_etcd
from tests.support.powercap import add_packages
from tests.support.proxy import Proxy

PASSWORD = "SECRET-password"
# For a host that must have no fault at all. On plain files, the energy counters stand still.
METERED = {"backend": "simulated"}
USERS = (
    "user add root:root",
    "role add root",
    "user grant-role root root",
    f"user add boostd:{PASSWORD}",
    f"user add outsider:{PASSWORD}",
    "role add boostd",
    "role grant-permission boostd readwrite /boostd/ --prefix",
    "user grant-role boostd boostd",
    "auth enable",
)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """An etcd that wants a client certificate and a user, and whose logins last a second. And its keys."""
    folder, authority = tmp_path_factory.mktemp("guarded"), trustme.CA()
    authority.cert_pem.write_to_path(ca := folder / "ca.pem")
    for name, common_name in (("server", None), ("client", None), ("named", "boostd")):
        certificate = authority.issue_cert("127.0.0.1", common_name=common_name)
        certificate.private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    (folder / "password").write_text(f"{PASSWORD}\n")
    server, client = folder / "server.pem", folder / "client.pem"
    flags = [f"--cert-file={server}", f"--key-file={server}", f"--trusted-ca-file={ca}", "--client-cert-auth"]
    with local_etcd(folder, flags=[*flags, "--auth-token-ttl=1", "--bcrypt-cost=4"], scheme="https") as etcd:
        etcdctl = [etcd_program("etcdctl"), f"--endpoints={etcd.endpoints[0]}", "--command-timeout=60s"]
        etcdctl += ["--dial-timeout=60s", f"--cacert={ca}", f"--cert={client}", f"--key={client}"]
        for words in USERS:
            subprocess.run([*etcdctl, *words.split()], check=True, capture_output=True)
        keys = {"ca_file": ca, "cert_file": client, "key_file": client}
        yield etcd, keys | {"user": "boostd", "password_file": folder / "password"}


def test_a_host_works_with_a_client_certificate_and_a_user(tmp_path, guarded):
    etcd, keys = guarded
    with Process(host_config(tmp_path, "a", etcd.endpoints, fleet=keys, power=METERED)) as host:
        until(lambda: host.status()["boosted"])
        host.rounds_pass(21)
        until(lambda: not host.status()["faults"])
        assert PASSWORD not in host.get("/v1/status").text + host.log


@pytest.mark.parametrize(
    "change, words",
    [
        ({"ca_file": None}, "does not trust .set ca_file"),
        ({"cert_file": None, "key_file": None}, "cert_file|client certificate"),
        ({"cert_file": "named.pem", "key_file": "named.pem"}, "no common name"),
        ({"cert_file": "password"}, "fleet.cert_file: it cannot be loaded"),
        ({"user": None, "password_file": None}, "Set user and password_file"),
        ({"user": "root"}, "Check user and password_file"),
        ({"user": "outsider"}, "readwrite on the prefix /boostd/"),
    ],
)
def test_each_mistake_gets_its_remedy(tmp_path, guarded, change, words):
    etcd, keys = guarded
    files = {key: keys["ca_file"].with_name(name) for key, name in change.items() if name and key != "user"}
    path = host_config(tmp_path, "a", etcd.endpoints, fleet=keys | change | files | {"lease_seconds": 60})
    with pytest.raises(BoostdError, match=words) as raised:
        check_fleet(load_config(path))
    assert PASSWORD not in str(raised.value)


def test_dead_and_strange_endpoints_are_passed_over(tmp_path, etcd):
    add_packages(tmp_path / "a/sys", 2)
    with web.serving() as stranger:
        endpoints = [f"http://127.0.0.1:{free_ports(1)[0]}", stranger.url, *etcd.endpoints]
        with threaded(host_config(tmp_path, "a", endpoints)) as host:
            assert until(lambda: host.status()["boosted"])


@pytest.fixture(params=BOTH_ETCDS)
def with_users(request, tmp_path):
    """An etcd with users on, a [fleet] table for it, and a way to run etcdctl as root."""
    with local_etcd(tmp_path, flags=["--bcrypt-cost=4"], program=request.param) as etcd:

        def etcdctl(*commands):
            for words in commands:
                command = [
                    etcd_program("etcdctl"),
                    f"--endpoints={etcd.endpoints[0]}",
                    "--command-timeout=60s",
                ]
                subprocess.run(
                    [*command, "--dial-timeout=60s", *words.split()], check=True, capture_output=True
                )

        etcdctl(*USERS)
        (tmp_path / "password").write_text(PASSWORD)
        yield etcd, {"user": "boostd", "password_file": tmp_path / "password"}, etcdctl


def test_a_host_carries_on_when_etcds_users_are_turned_off_and_on(tmp_path, with_users):
    etcd, keys, etcdctl = with_users
    with threaded(host_config(tmp_path, "a", etcd.endpoints, fleet=keys, power=METERED)) as host:
        for words in ("--user=root:root auth disable", "auth enable"):
            until(lambda: host.status()["boosted"])
            etcdctl(words)
            host.rounds_pass(4)
        until(lambda: host.status()["boosted"] and not host.status()["faults"])


def test_a_host_logs_in_again_when_etcd_is_rebuilt_with_its_users(tmp_path, with_users):
    etcd, keys, etcdctl = with_users
    # The host's login then names a place in etcd's log that the new etcd does not reach by itself.
    with httpx.Client(base_url=f"{etcd.endpoints[0]}/v3", trust_env=False, timeout=30) as http:
        for _ in range(150):
            http.post("/auth/authenticate", json={"name": "root", "password": "root"}).raise_for_status()
    add_packages(tmp_path / "a/sys", 2)
    with (
        closing(Proxy(etcd.endpoints[0])) as proxy,
        threaded(host_config(tmp_path, "a", [proxy.url], fleet=keys)) as host,
    ):
        until(lambda: host.status()["boosted"])
        proxy.cut()  # or the host would meet the new etcd before it has users
        etcd.processes[0].kill()
        etcd.processes[0].wait()
        shutil.rmtree(tmp_path / "etcd-0")
        etcd.start(0)
        etcd.wait_until_healthy()
        etcdctl(*USERS)
        until(lambda: not host.status()["boosted"])
        proxy.heal()
        until(lambda: host.status()["boosted"] and host.status()["fleet"]["connected"], 30)


class RootCompacts(BaseHTTPRequestHandler):
    """In front of a real etcd, it refuses compaction as the releases do that keep it for root."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status, answer = 403, b'{"code": 7, "message": "etcdserver: permission denied"}'
        if not self.path.endswith("/compaction"):
            response = httpx.post(self.server.target + self.path, content=body, trust_env=False, verify=False)
            status, answer = response.status_code, response.content
        self.send_response(status)
        self.end_headers()
        self.wfile.write(answer)


def test_check_says_what_to_do_where_only_root_may_compact(tmp_path, etcd, boostd):
    add_packages(tmp_path / "a/sys", 2)
    assert check_fleet(load_config(host_config(tmp_path, "a", etcd.endpoints))) == []
    with HTTPServer(("127.0.0.1", 0), RootCompacts) as server:
        server.target = etcd.endpoints[0]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        checked = boostd(
            "check", "-c", host_config(tmp_path, "a", [f"http://127.0.0.1:{server.server_port}"])
        )
        server.shutdown()
    said = " ".join(checked.stdout.split())
    assert checked.returncode == 0 and "only root compact" in said and "--auto-compaction-retention" in said
    assert "readwrite" not in said


def test_an_etcd_with_its_gateway_off_gets_the_remedy(tmp_path):
    if not shutil.which(DEBIAN_ETCD):
        pytest.skip(f"{DEBIAN_ETCD} is not installed: it is in Debian's package etcd-server")
    client, peer = (f"http://127.0.0.1:{port}" for port in free_ports(2))
    settings = {"data-dir": tmp_path / "data", "listen-client-urls": client, "advertise-client-urls": client}
    settings |= {
        "listen-peer-urls": peer,
        "initial-advertise-peer-urls": peer,
        "initial-cluster": f"default={peer}",
    }
    (file := tmp_path / "etcd.yml").write_text(
        "".join(f"{key}: {value}\n" for key, value in settings.items())
    )
    config = load_config(host_config(tmp_path, "a", [client]))

    def refusal():
        with pytest.raises(BoostdError) as raised:
            check_fleet(config)
        return str(raised.value)

    process = start_child([DEBIAN_ETCD, f"--config-file={file}"], tmp_path / "log")
    try:
        until(lambda: "enable-grpc-gateway: true" in refusal())
    finally:
        end([process])


def test_a_port_that_serves_only_grpc_gets_the_remedy(tmp_path, etcd):
    """An etcd before 3.4.25 or 3.5.8 lacks the flag. There, a greeting in HTTP/2 reaches the same server."""
    flag = "--listen-client-http-urls"
    usage = subprocess.run([etcd.processes[0].args[0], "--help"], capture_output=True, text=True)
    with ExitStack() as stack:
        if flag in usage.stdout + usage.stderr:
            split = local_etcd(tmp_path, flags=[f"{flag}=http://127.0.0.1:{free_ports(1)[0]}"])
            endpoint = stack.enter_context(split).endpoints[0]
        else:
            greeting = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
            endpoint = stack.enter_context(closing(Proxy(etcd.endpoints[0], greeting))).url
        with pytest.raises(BoostdError, match=f"serves only gRPC .*{flag}") as raised:
            check_fleet(load_config(host_config(tmp_path, "a", [endpoint], fleet={"lease_seconds": 60})))
    assert "certificate" not in str(raised.value)

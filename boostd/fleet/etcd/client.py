"""A client for etcd's JSON gateway, with several endpoints and etcd's users."""

import math
import re
import ssl
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from boostd.errors import InputError
from boostd.fleet.errors import CredentialsError, EtcdError, OtherFleetError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.wire import Json, Result

_DEFAULT_PORT = 2379
_LOGIN_SECONDS = 5.0  # etcd checks a password with bcrypt, which is slow on purpose
_OLD_LOGIN = re.compile("invalid auth token|revision of auth store is old|user name is empty")
_NO_LEASE = "requested lease not found"
_NO_USERS = "authentication is not enabled"
_OTHER_CLUSTER = "belongs to another etcd cluster than the one that this host joined"
_TIMED_OUT = "timed out"
_CLOSED = "closed the connection (does it want https or a client certificate, or serve only gRPC?)"
_FUTURE_REVISION = 2**62
_CREDENTIAL_REMEDIES = {
    "authentication failed": "Check user and password_file.",
    "user name is empty": "Set user and password_file.",
    "permission denied": "Give the user's role readwrite on the prefix /boostd/.",
    "CommonName": "With etcd's users on, the client certificate must have no common name.",
}
_REMEDIES = {
    "space exceeded": "Compact and defragment etcd, then run `etcdctl alarm disarm`.",
    "too many operations": "Leave etcd's --max-txn-ops at 128 or more.",
    "too large": "Leave etcd's --max-request-bytes at 1.5 MiB or more.",
    "been compacted": "Have etcd keep a few rounds of history.",
}
_CONNECTION_CAUSES = {
    "CERTIFICATE_VERIFY_FAILED": "has a certificate that this host does not trust (set ca_file)",
    "WRONG_VERSION_NUMBER": "does not speak TLS (use http://)",
    "SSL": "ended the TLS handshake (check cert_file and key_file)",
    # A gRPC server greets in HTTP/2, whose first byte is no text.
    "illegal request line": "serves only gRPC (give the address in etcd's --listen-client-http-urls)",
    "refused": "refused the connection",
    "Timeout": _TIMED_OUT,
    "ConnectError": "cannot be reached",
}


@dataclass(frozen=True)
class Access:
    endpoints: Sequence[str]
    timeout_seconds: float
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)


class _FailedError(Exception):
    """One request to one member failed."""


class Etcd:
    """Shared by a host's threads. A request may reach etcd twice, so every write is conditional."""

    def __init__(self, access: Access) -> None:
        self.cluster_id: str | None = None
        """Once set, an endpoint of any other cluster counts as one that has failed."""
        self._access = access
        self._http = httpx.Client(verify=_tls_context(access), trust_env=False)  # no proxy, and no ~/.netrc
        self._urls = [_gateway_url(endpoint) for endpoint in access.endpoints]
        self._current = 0
        self._login = ""
        self._login_lock = threading.Lock()

    def txn(
        self, conditions: Sequence[Json], operations: Sequence[Json], timeout_factor: float = 1
    ) -> Result:
        """Atomic and linearizable, reads too."""
        return Result.of(self._call("kv/txn", wire.txn(conditions, operations), timeout_factor))

    def read(self, *ranges: Json, timeout_factor: float = 1) -> Result:
        return self.txn([], ranges, timeout_factor)

    def grant(self, seconds: float) -> int:
        return int(self._call("lease/grant", {"TTL": math.ceil(seconds)})["ID"])

    def renew(self, lease: int) -> bool:
        """False if the lease has ended."""
        return int(self._call("lease/keepalive", {"ID": str(lease)}).get("TTL", 0)) > 0

    def revoke(self, lease: int) -> None:
        self._call("lease/revoke", {"ID": str(lease)}, harmless=_NO_LEASE)

    def compact(self, revision: int) -> None:
        harmless = "future revision" if revision == _FUTURE_REVISION else "been compacted"
        try:
            self._call("kv/compaction", {"revision": str(revision)}, harmless=harmless)
        except CredentialsError as error:
            if "permission denied" not in str(error):
                raise
            raise EtcdError("from 3.4.42, 3.5.28 and 3.6.9 on, etcd lets only root compact.") from error

    def check_compaction(self) -> None:
        """Raise EtcdError if this user may not compact. Nothing is compacted."""
        self.compact(_FUTURE_REVISION)

    def find_cluster(self) -> str:
        """The one cluster that the endpoints belong to, as far as they answer."""
        self.cluster_id = None
        found = {self._call("kv/txn", {})["header"]["cluster_id"]: self._access.endpoints[self._current]}
        for index, url in enumerate(self._urls):
            with suppress(_FailedError):
                if index != self._current:
                    answer = self._post_logged_in(url, "kv/txn", {}, 1)
                    found.setdefault(answer["header"]["cluster_id"], self._access.endpoints[index])
        if len(found) > 1:
            raise EtcdError(
                f"{' and '.join(found.values())} belong to different etcd clusters. Mend the member that "
                "has left its cluster, or take it out of [fleet] endpoints."
            )
        return str(next(iter(found)))

    def watch(self, key: str, on_change: Callable[[], object], quiet_seconds: float) -> None:
        """Call back at the start and on each change. Returns on a failure, or after that long a silence."""
        url, body = self._urls[self._current] + "watch", {"create_request": wire.span(key)}
        # Without this header, a member that is cut off from the others keeps a watch open and silent.
        headers = {"Grpc-Metadata-hasleader": "true", **self._headers()}
        timeout = httpx.Timeout(self._access.timeout_seconds, read=quiet_seconds)
        with (
            suppress(httpx.HTTPError, OSError),
            self._http.stream("POST", url, json=body, headers=headers, timeout=timeout) as response,
        ):
            for _ in response.iter_raw():
                on_change()

    def _call(self, path: str, body: Json, timeout_factor: float = 1, harmless: str | None = None) -> Json:
        first, failures = self._current, []
        for step in range(len(self._urls)):
            index = (first + step) % len(self._urls)
            try:
                answer = self._post_logged_in(self._urls[index], path, body, timeout_factor)
            except _FailedError as failure:
                if harmless and harmless in str(failure):
                    return {}
                _raise_if_final(str(failure))
                failures.append(f"{self._access.endpoints[index]} {failure}")
            else:
                if step:
                    self._current = index
                return answer
        message = f"every endpoint failed: {'; '.join(failures)}. Check etcd and [fleet] endpoints."
        if _TIMED_OUT in message:
            # A login names a place in etcd's log. A rebuilt etcd waits to get there, and never refuses it.
            self._login = ""
        if _OTHER_CLUSTER in message:
            raise OtherFleetError(f"{message} If the fleet has moved for good, run `boostd fleet leave`.")
        raise EtcdError(message)

    def _post_logged_in(self, url: str, path: str, body: Json, timeout_factor: float) -> Json:
        login, seconds = self._login, timeout_factor * self._access.timeout_seconds
        try:
            return self._post(url + path, body, self._headers(), seconds)
        except _FailedError as failure:
            if not (self._access.user and _OLD_LOGIN.search(str(failure))):
                raise
        with self._login_lock:
            if self._login == login:
                self._login = self._log_in(url)
        return self._post(url + path, body, self._headers(), seconds)

    def _log_in(self, url: str) -> str:
        credentials = {"name": self._access.user, "password": self._access.password}
        try:
            return str(self._post(url + "auth/authenticate", credentials, {}, _LOGIN_SECONDS)["token"])
        except _FailedError as failure:
            if _NO_USERS in str(failure):  # they were turned off, and etcd now refuses any login
                return ""
            raise

    def _post(self, url: str, body: Json, headers: dict[str, str], timeout_seconds: float) -> Json:
        try:
            response = self._http.post(url, json=body, headers=headers, timeout=timeout_seconds)
        except (httpx.HTTPError, OSError) as error:
            causes = (cause for words, cause in _CONNECTION_CAUSES.items() if words in repr(error))
            raise _FailedError(next(causes, _CLOSED)) from error
        answer = _answer(response)
        if self.cluster_id and answer["header"].get("cluster_id", self.cluster_id) != self.cluster_id:
            raise _FailedError(_OTHER_CLUSTER)
        return answer

    def _headers(self) -> dict[str, str]:
        return {"Authorization": self._login} if self._login else {}


def _answer(response: httpx.Response) -> Json:
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        body = response.json()
        answer: Json = body.get("result", body)  # a streaming call wraps its answer
        if response.is_success and "header" in answer:
            return answer
        message = str(body.get("message") or body["error"]["message"])
        raise _FailedError(f'says "{message.removeprefix("etcdserver: ")[:200]}"')
    if "CommonName" in response.text:
        raise _FailedError("refuses a certificate with a CommonName")
    if response.status_code == httpx.codes.NOT_FOUND:  # etcd 3.4 has it off when run with --config-file
        raise _FailedError("has no JSON gateway (in etcd's config file, set enable-grpc-gateway: true)")
    raise _FailedError("does not answer like etcd")


def _raise_if_final(cause: str) -> None:
    """Some refusals would be the same from every member, so no other is tried."""
    for kind, remedies in ((CredentialsError, _CREDENTIAL_REMEDIES), (EtcdError, _REMEDIES)):
        for words, remedy in remedies.items():
            if words in cause:
                raise kind(f"etcd {cause}. {remedy}")


def _gateway_url(endpoint: str) -> str:
    url = urlsplit(endpoint)
    return str(httpx.URL(scheme=url.scheme, host=url.hostname, port=url.port or _DEFAULT_PORT, path="/v3/"))


def _tls_context(access: Access) -> ssl.SSLContext:
    context, key = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "ca_file"
    try:
        if access.ca_file:
            context.load_verify_locations(access.ca_file)
        elif any(endpoint.lower().startswith("https") for endpoint in access.endpoints):
            context.load_default_certs()
        key = "cert_file"
        if access.cert_file:
            context.load_cert_chain(access.cert_file, access.key_file, password="")
    except OSError as error:
        raise InputError(
            f"fleet.{key}: it cannot be loaded ({error.strerror}). Give PEM files with no passphrase."
        ) from error
    return context

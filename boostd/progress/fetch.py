"""Bounded HTTP reads, with errors that quote neither credentials nor anything the server sent.

They use http.client: with httpx, a dozen small requests were half of an idle daemon's CPU.
"""

import gzip
import io
import ssl
import time
import zlib
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPSConnection, IncompleteRead
from urllib.parse import SplitResult, quote, unquote_to_bytes, urljoin, urlsplit

from boostd.progress.source import SourceError

MAX_BODY_BYTES = 64 * 2**20

# Prometheus's own default. A starting Spark driver takes about 7 s over its first answer.
_GIVE_UP_SECONDS = 10.0
_CONNECT_SECONDS = 3.0
_KEEP_SECONDS = 25.0  # a firewall may drop an idle connection silently
_CHUNK_BYTES = 2**18
_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_URL_SAFE = "%/:@!$&'()*+,;=?"


@dataclass(frozen=True)
class HttpAnswer:
    status: int
    body: bytes
    location: str


class Fetcher:
    """One connection to one server. No proxy is used, and no redirect leads to another server."""

    def __init__(self, url: str, accept: str, max_bytes: int = MAX_BODY_BYTES) -> None:
        self._url = parts = urlsplit(url)
        credentials, _, self.server = parts.netloc.rpartition("@")
        self.path = quote(parts.path, _URL_SAFE) or "/"
        self._query = quote(parts.query, _URL_SAFE)
        self._max_bytes = max_bytes
        self._headers = {"Accept": accept, "User-Agent": "boostd"}
        if credentials:
            pair = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {b64encode(pair).decode()}"
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        self._connection = kind(
            parts.hostname or "", parts.port or kind.default_port, timeout=_CONNECT_SECONDS
        )
        self._keep_until = 0.0

    def get(self, path: str, query: str = "", follows: Callable[[str], bool] = bool) -> HttpAnswer:
        """`query` is added to the URL's own. A redirect that `follows` turns down is the answer."""
        target = _with_query(path, "&".join(filter(None, (self._query, query))))
        give_up_at = time.monotonic() + _GIVE_UP_SECONDS
        try:
            for _ in range(_MAX_REDIRECTS + 1):
                try:
                    answer = self._get(target, give_up_at)
                except (ConnectionError, ssl.SSLEOFError):  # the server may have closed the kept connection
                    answer = self._get(target, give_up_at)
                redirect = self._redirect_target(target, answer)
                if redirect is None or not follows(redirect):
                    return answer
                target = redirect
        except TimeoutError as error:
            raise SourceError(
                f"{self.server} timed out after {_GIVE_UP_SECONDS:g} s. "
                "Check that it is up and not overloaded."
            ) from error
        except (OSError, EOFError, HTTPException, ValueError, zlib.error) as error:
            raise SourceError(f"{self.server} sent a garbled or cut answer. Check the address.") from error
        raise SourceError(f"{self.server} redirects over {_MAX_REDIRECTS} times. Give the final address.")

    def close(self) -> None:
        self._connection.close()

    def refusal(self, answer: HttpAnswer) -> SourceError:
        if answer.status in (401, 403):
            remedy = "Put a user and password in the URL"
        elif answer.location:
            remedy = "Only a redirect to the same scheme, host and port is followed: give the final address"
        else:
            remedy = "Check the address"
        return SourceError(f"{self.server} answered HTTP {answer.status}. {remedy}.")

    def _redirect_target(self, target: str, answer: HttpAnswer) -> str | None:
        """None unless the scheme, host and port stay the same: the password must reach nobody else."""
        if answer.status not in _REDIRECTS or not answer.location:
            return None
        # http.client decodes headers as Latin-1, so this recovers the bytes that were sent.
        location = quote(answer.location.strip(), _URL_SAFE + "#[]", encoding="latin-1")
        url = urlsplit(urljoin(f"{self._url.scheme}://{self.server}{target}", location))
        return _with_query(url.path or "/", url.query) if _origin(url) == _origin(self._url) else None

    def _get(self, target: str, give_up_at: float) -> HttpAnswer:
        if time.monotonic() > self._keep_until or self._connection.sock is None:
            self._connect()
        self._keep_until = 0  # a connection is reused only after a whole answer
        self._connection.request("GET", target, headers=self._headers)
        received = io.BytesIO()
        with self._connection.getresponse() as response:
            while chunk := response.read1(_CHUNK_BYTES):
                received.write(chunk)
                self._check_size(received.tell())
                if time.monotonic() > give_up_at:
                    raise TimeoutError
            if response.length:
                raise IncompleteRead(b"")
        self._keep_until = time.monotonic() + _KEEP_SECONDS
        body = received.getvalue()
        if response.getheader("Content-Encoding", "").lower() in ("gzip", "x-gzip"):
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(self._max_bytes + 1)
            self._check_size(len(body))
        return HttpAnswer(response.status, body, response.getheader("Location", ""))

    def _connect(self) -> None:
        self._connection.close()
        try:
            self._connection.connect()
        except OSError as error:
            raise SourceError(f"{self.server} {_why_not_connected(error)}") from error
        self._connection.sock.settimeout(_GIVE_UP_SECONDS)

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > self._max_bytes:
            raise SourceError(
                f"{self.server} sent more than the limit of {self._max_bytes >> 20} MiB. Check the address."
            )


def _with_query(path: str, query: str) -> str:
    return f"{path}?{query}" if query else path


def _origin(url: SplitResult) -> tuple[str, str | None, int]:
    return url.scheme, url.hostname, url.port or (443 if url.scheme == "https" else 80)


def _why_not_connected(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "has a certificate that this machine does not trust. Add its CA to the system's store."
    if isinstance(error, ConnectionRefusedError):
        return "refused the connection. Start the application, or check the port."
    return "cannot be reached. Check the host name, the scheme and the network."

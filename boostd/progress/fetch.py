"""Bounded HTTP reads, with errors that quote neither credentials nor anything the server sent.

They use http.client: with httpx, a dozen small requests were half of an idle daemon's CPU.
"""

import ssl
import time
import zlib
from base64 import b64encode
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPSConnection, IncompleteRead
from urllib.parse import quote, unquote_to_bytes, urlsplit

from boostd.progress.source import SourceError

MAX_BODY_BYTES = 8 * 2**20

# Longer than a round waits: a starting Spark driver takes about 7 s over its first answer.
_GIVE_UP_SECONDS = 10.0
_CONNECT_SECONDS = 3.0
_KEEP_SECONDS = 25.0  # a firewall may drop an idle connection without a word
_URL_SAFE = "%/:@!$&'()*+,;=?"


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    location: str


class Fetcher:
    """One connection to one server. Redirects are not followed, and no proxy is used."""

    def __init__(self, url: str, accept: str) -> None:
        parts = urlsplit(url)
        credentials, _, self.server = parts.netloc.rpartition("@")
        self.path = quote(parts.path, _URL_SAFE) or "/"
        self._query = f"?{quote(parts.query, _URL_SAFE)}" if parts.query else ""
        self._headers = {"Accept": accept, "User-Agent": "boostd"}
        if credentials:
            pair = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {b64encode(pair).decode()}"
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        self._connection = kind(
            parts.hostname or "", parts.port or kind.default_port, timeout=_CONNECT_SECONDS
        )
        self._keep_until = 0.0

    def get(self, path: str) -> Answer:
        try:
            try:
                return self._get(path)
            except (ConnectionError, ssl.SSLEOFError):
                return self._get(path)  # the server may have just closed the kept connection
        except TimeoutError as error:
            raise SourceError(f"{self.server} timed out. Check that it is up and not overloaded.") from error
        except (OSError, HTTPException, ValueError, zlib.error) as error:
            raise SourceError(f"{self.server} sent a garbled or cut answer. Check the address.") from error

    def close(self) -> None:
        self._connection.close()

    def refusal(self, answer: Answer) -> SourceError:
        if answer.status in (401, 403):
            remedy = "Put a user and password in the URL"
        elif answer.location:
            remedy = "Redirects are not followed: give the final address"
        else:
            remedy = "Check the address"
        return SourceError(f"{self.server} answered HTTP {answer.status}. {remedy}.")

    def _get(self, path: str) -> Answer:
        if time.monotonic() > self._keep_until or self._connection.sock is None:
            self._connect()
        self._keep_until, give_up_at = (
            0,
            time.monotonic() + _GIVE_UP_SECONDS,
        )  # kept only after a whole answer
        self._connection.request("GET", path + self._query, headers=self._headers)
        body = bytearray()
        with self._connection.getresponse() as response:
            while chunk := response.read1(2**16):
                body += chunk
                self._check_size(body)
                if time.monotonic() > give_up_at:
                    raise TimeoutError
            if response.length:
                raise IncompleteRead(b"")
        self._keep_until = time.monotonic() + _KEEP_SECONDS
        data = bytes(body)
        if response.getheader("Content-Encoding") == "gzip":
            data = zlib.decompressobj(wbits=31).decompress(data, MAX_BODY_BYTES + 1)
            self._check_size(data)
        return Answer(response.status, data, response.getheader("Location", ""))

    def _connect(self) -> None:
        self._connection.close()
        try:
            self._connection.connect()
        except OSError as error:
            raise SourceError(f"{self.server} {_why_not_connected(error)}") from error
        self._connection.sock.settimeout(_GIVE_UP_SECONDS)

    def _check_size(self, body: bytes | bytearray) -> None:
        if len(body) > MAX_BODY_BYTES:
            raise SourceError(
                f"{self.server} sent more than the limit of {MAX_BODY_BYTES >> 20} MiB. Check the address."
            )


def _why_not_connected(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "has a certificate that this machine does not trust. Add its CA to the system's store."
    if isinstance(error, ConnectionRefusedError):
        return "refused the connection. Start the application, or check the port."
    return "cannot be reached. Check the host name, the scheme and the network."

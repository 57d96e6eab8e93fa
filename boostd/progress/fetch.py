"""Bounded HTTP reads, with errors that quote neither credentials nor anything the server sent."""

import ssl
import time
import zlib
from dataclasses import dataclass

import httpx

from boostd.progress.source import SourceError

MAX_BODY_BYTES = 8 * 2**20

# Longer than a round waits: a starting Spark driver takes about 7 s over its first answer.
_GIVE_UP_SECONDS = 10.0
_CONNECT_SECONDS = 3.0


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    location: str


class Fetcher:
    """One connection to one server. Redirects are not followed, and no proxy is used."""

    def __init__(self, url: str, accept: str) -> None:
        self.url = httpx.URL(url)
        self.server = self.url.netloc.decode()
        secure = self.url.scheme == "https"
        self._client = httpx.Client(
            # Trusted certificates cost a megabyte to load, so plain HTTP gets a context with none.
            verify=ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            trust_env=False,
            timeout=httpx.Timeout(_GIVE_UP_SECONDS, connect=_CONNECT_SECONDS),
            limits=httpx.Limits(max_connections=1, keepalive_expiry=25),
            headers={"Accept": accept, "Accept-Encoding": "identity", "User-Agent": "boostd"},
        )

    def get(self, url: httpx.URL) -> Answer:
        try:
            try:
                return self._get(url)
            except (httpx.RemoteProtocolError, httpx.ReadError):
                return self._get(url)  # the server may have just closed the kept connection
        except httpx.TimeoutException as error:
            raise SourceError(f"{self.server} timed out. Check that it is up and not overloaded.") from error
        except httpx.ConnectError as error:
            raise SourceError(f"{self.server} {_why_not_connected(error)}") from error
        except (httpx.HTTPError, zlib.error) as error:
            raise SourceError(f"{self.server} sent a garbled or cut answer. Check the address.") from error

    def close(self) -> None:
        self._client.close()

    def refusal(self, answer: Answer) -> SourceError:
        if answer.status in (401, 403):
            remedy = "Put a user and password in the URL"
        elif answer.location:
            remedy = "Redirects are not followed: give the final address"
        else:
            remedy = "Check the address"
        return SourceError(f"{self.server} answered HTTP {answer.status}. {remedy}.")

    def _get(self, url: httpx.URL) -> Answer:
        give_up_at = time.monotonic() + _GIVE_UP_SECONDS
        with self._client.stream("GET", url) as response:
            body = bytearray()
            for chunk in response.iter_raw():
                body += chunk
                self._check_size(body)
                if time.monotonic() > give_up_at:
                    raise httpx.ReadTimeout("the body came too slowly")
        data = bytes(body)
        if response.headers.get("Content-Encoding") == "gzip":
            data = zlib.decompressobj(wbits=31).decompress(data, MAX_BODY_BYTES + 1)
            self._check_size(data)
        return Answer(response.status_code, data, response.headers.get("Location", ""))

    def _check_size(self, body: bytes | bytearray) -> None:
        if len(body) > MAX_BODY_BYTES:
            raise SourceError(
                f"{self.server} sent more than the limit of {MAX_BODY_BYTES >> 20} MiB. Check the address."
            )


def _why_not_connected(error: httpx.ConnectError) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "has a certificate that this machine does not trust. Add its CA to the system's store."
    if "refused" in str(error):
        return "refused the connection. Start the application, or check the port."
    return "cannot be reached. Check the host name, the scheme and the network."

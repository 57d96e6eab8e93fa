"""Serves the API from a thread of its own, in a way that leaves the round its time and its descriptors."""

import asyncio
import logging
import socket
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Any, Self

import uvicorn

from boostd.api.app import create_app
from boostd.api.tls import check_tls
from boostd.daemon.config.keys import ServerConfig
from boostd.daemon.config.values import split_listen
from boostd.daemon.loop import Daemon
from boostd.errors import BoostdError

MAX_CONNECTIONS = 384
_BACKLOG = 128
_SHUTDOWN_SECONDS = 1

# After each system call the round waits this long for a busy server thread. The default is 5 ms.
_SWITCH_SECONDS = 0.0002


class _Listener(socket.socket):
    """Drops the oldest connection past the limit, so that idle ones cannot lock others out."""

    def __init__(self, family: socket.AddressFamily) -> None:
        super().__init__(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        self._accepted: deque[socket.socket] = deque()

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        if len(self._accepted) >= MAX_CONNECTIONS:
            self._accepted = deque(older for older in self._accepted if older.fileno() >= 0)
        if len(self._accepted) >= MAX_CONNECTIONS:
            with suppress(OSError):
                self._accepted.popleft().shutdown(socket.SHUT_RDWR)
        self._accepted.append(connection)
        return connection, address


class _Uvicorn(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, alarm: socket.socket) -> None:
        super().__init__(config)
        self._alarm = alarm

    async def main_loop(self) -> None:
        # uvicorn's own loop wakes ten times a second, which would be a good part of an idle daemon's CPU.
        await self.on_tick(0)
        await asyncio.get_running_loop().sock_recv(self._alarm, 1)


class ApiServer:
    """Binds at once, so that a taken port is refused before any cap moves. Answers from `start` on."""

    def __init__(self, daemon: Daemon, config: ServerConfig) -> None:
        check_tls(config)
        self._listener = _listen(config.listen)
        host, port = self._listener.getsockname()[:2]
        scheme = "https" if config.tls_cert_file else "http"
        self.url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
        self._alarm, self._trigger = socket.socketpair()
        self._alarm.setblocking(False)
        settings = uvicorn.Config(
            create_app(daemon),
            loop="asyncio",
            ws="none",
            lifespan="off",
            backlog=_BACKLOG,
            log_config=None,
            log_level=logging.ERROR,  # at lower levels, any client could fill the log
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            headers=[("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")],
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
            ssl_certfile=config.tls_cert_file,
            ssl_keyfile=config.tls_key_file,
        )
        settings.load()
        server = _Uvicorn(settings, self._alarm)
        self._thread = threading.Thread(target=server.run, args=([self._listener],), name="api", daemon=True)

    def __enter__(self) -> Self:
        return self

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._trigger.close()
        if self._thread.is_alive():
            self._thread.join(2 * _SHUTDOWN_SECONDS)
        self._alarm.close()
        self._listener.close()


def _listen(listen: str) -> _Listener:
    host, port = split_listen(listen)
    listener = _Listener(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen(_BACKLOG)
    except OSError as error:
        listener.close()
        raise BoostdError(
            f"cannot listen on {listen}: {error.strerror}. Stop what uses that port, or choose another."
        ) from error
    return listener

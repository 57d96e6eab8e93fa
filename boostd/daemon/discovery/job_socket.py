"""The Unix socket on which jobs report their counts: an HTTP server on a thread of its own."""

import asyncio
import logging
import os
import resource
import socket
import threading
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from boostd.daemon.discovery.callers import Caller, Callers
from boostd.daemon.discovery.count_route import Apps, CountRoute
from boostd.daemon.discovery.watch import MachineWatch
from boostd.errors import Fault

_BACKLOG = 4096
# New connections are counted only once they are set up, so few are taken at a time.
_ACCEPTED_AT_ONCE = 16
_FEWEST_CONNECTIONS, _MOST_CONNECTIONS = 64, 4096
# For the API's connections, the sources and the caps.
_DESCRIPTORS_FOR_THE_REST = 640
# Longer than a job that reports once a minute needs, so that it never writes to a closing connection.
_KEEP_ALIVE_SECONDS = 75
_SHUTDOWN_SECONDS = 1


class JobSocket:
    def __init__(self, apps: Apps, watch: MachineWatch) -> None:
        self.fault: Fault | None = None
        self._apps = apps
        self._watch = watch
        self._open: tuple[Path, socket.socket, threading.Thread] | None = None

    def open(self, path: Path) -> None:
        """Does nothing if it is open. A failure is a fault, since jobs take part without counts too."""
        if self._open:
            return
        try:
            listener = _listen(path)
        except OSError as error:
            message = f"{path}: {error.strerror or error}, so no job can report a count. Name another."
            self.fault = Fault("discover", "server.job_socket", message, "warning")
            return
        alarm, trigger = socket.socketpair()
        callers = Callers(self._watch)
        server = _JobServer(CountRoute(self._apps, callers), callers, listener, alarm)
        thread = threading.Thread(target=server.run, args=([listener],), name="jobs", daemon=True)
        self.fault, self._open = None, (path, trigger, thread)
        thread.start()

    def close(self) -> None:
        """The folder stays, since containers may have it mounted."""
        if self._open:
            path, trigger, thread = self._open
            with suppress(OSError):
                path.unlink()
            trigger.close()
            thread.join(_SHUTDOWN_SECONDS)
        self._open = None


class _JobServer(uvicorn.Server):
    def __init__(
        self, route: CountRoute, callers: Callers, listener: socket.socket, alarm: socket.socket
    ) -> None:
        self._listener, self._alarm = listener, alarm
        self._connections = connections = _Connections()

        class Protocol(H11Protocol):
            def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
                super().connection_made(transport)
                self.caller = callers.meet(transport.get_extra_info("socket"))
                self.app = partial(route.serve, self.caller)
                connections.add(self.caller, transport)

            def connection_lost(self, exc: Exception | None) -> None:
                connections.remove(self.caller)
                super().connection_lost(exc)

        config = uvicorn.Config(
            route.serve,
            interface="asgi3",
            http=Protocol,
            loop="asyncio",
            ws="none",
            lifespan="off",
            backlog=_ACCEPTED_AT_ONCE,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            log_config=None,
            log_level=logging.ERROR,  # at lower levels, any user could fill the log
            access_log=False,
            proxy_headers=False,
        )
        super().__init__(config)

    async def main_loop(self) -> None:
        """In place of uvicorn's own, which wakes ten times a second."""
        self._listener.listen(_BACKLOG)
        with self._alarm:
            self._alarm.setblocking(False)
            await asyncio.get_running_loop().sock_recv(self._alarm, 1)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for server in self.servers:
            server.close()
        self._connections.drop_all()
        if calls := list(self.server_state.tasks):
            await asyncio.wait(calls)


class _Connections:
    """Past the limit, whoever holds the most loses its oldest. So no job can lock another out."""

    def __init__(self) -> None:
        spare = resource.getrlimit(resource.RLIMIT_NOFILE)[0] - _DESCRIPTORS_FOR_THE_REST
        self._most = max(_FEWEST_CONNECTIONS, min(_MOST_CONNECTIONS, spare))
        self._open: dict[Caller, asyncio.Transport] = {}

    def add(self, caller: Caller, transport: asyncio.Transport) -> None:
        self._open[caller] = transport
        if len(self._open) > self._most:
            [(greediest, _)] = Counter(one.party for one in self._open).most_common(1)
            self._open.pop(next(one for one in self._open if one.party == greediest)).abort()

    def remove(self, caller: Caller) -> None:
        self._open.pop(caller, None)

    def drop_all(self) -> None:
        for transport in self._open.values():
            transport.abort()


def _listen(path: Path) -> socket.socket:
    if path.is_socket():
        path.unlink()  # a killed daemon's
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(f"/proc/self/fd/{folder}/{path.name}")  # an address has room for only 107 bytes
        path.chmod(0o666)
        listener.listen(_BACKLOG)
    except OSError:
        listener.close()
        raise
    finally:
        os.close(folder)
    return listener

"""Finds the job that a caller on the job socket is in.

The kernel says which process is calling, and the cgroups say which job that is. So a job needs no secret,
cannot name another, and has root read none of its files.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Collection
from dataclasses import dataclass

from boostd.daemon.discovery.machine import Machine
from boostd.daemon.discovery.watch import MachineWatch
from boostd.jobs.job import Job
from boostd.jobs.process_index import ProcessIndex
from boostd.jobs.users import process_uids

_CREDENTIALS = struct.Struct("iII")  # process, user, group
# Any user can call, so searches for callers take at most this share of a core.
_MOST_CPU_SHARE = 0.1


@dataclass(eq=False)
class Caller:
    """The other end of one connection."""

    pid: int
    """0 if it cannot be told."""
    uid: int
    identity: str | None = None
    """Its job's, once that is known."""

    @property
    def party(self) -> str | int:
        """Whose share of the socket it uses."""
        return self.identity or self.uid


class Callers:
    """For the socket's thread alone."""

    def __init__(self, watch: MachineWatch) -> None:
        self._watch = watch
        self._index = _Index(watch.machine)
        self._waiting: dict[int, asyncio.Future[str | None]] = {}
        self._searcher: asyncio.Task[None] | None = None

    def meet(self, connection: socket.socket) -> Caller:
        credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        pid, uid, _ = _CREDENTIALS.unpack(credentials)
        # The caller may have ended, and its number passed to another user's process.
        if (uids := process_uids(pid)) and uids.effective != uid:
            return Caller(0, uid)
        return Caller(pid, uid, self._latest().look_up(pid))

    async def job_of(self, caller: Caller) -> Job | None:
        if caller.pid and caller.identity not in self._latest().by_identity:
            caller.identity = self._latest().look_up(caller.pid) or await self._await_search(caller.pid)
        return self._latest().by_identity.get(caller.identity or "")

    def _latest(self) -> "_Index":
        if self._index.machine is not self._watch.machine:
            self._index = _Index(self._watch.machine)
        return self._index

    async def _await_search(self, pid: int) -> str | None:
        if pid not in self._waiting:
            self._waiting[pid] = asyncio.get_running_loop().create_future()
        if self._searcher is None or self._searcher.done():
            self._searcher = asyncio.create_task(self._keep_searching())
        return await asyncio.shield(self._waiting[pid])

    async def _keep_searching(self) -> None:
        """One search serves all who came while the last was under way."""
        while self._waiting:
            waiting, self._waiting = self._waiting, {}
            identities, cpu_seconds = await asyncio.to_thread(self._search, waiting.keys())
            for pid, future in waiting.items():
                future.set_result(identities.get(pid))
            await asyncio.sleep(cpu_seconds / _MOST_CPU_SHARE)

    def _search(self, pids: Collection[int]) -> tuple[dict[int, str], float]:
        """For a caller that /proc hides, or whose job is so new that no look has found it."""
        started = time.thread_time()
        identities = _Index(self._watch.machine).search(pids)
        if missing := [pid for pid in pids if pid not in identities]:
            self._watch.look()
            identities |= _Index(self._watch.machine).search(missing)
        return identities, time.thread_time() - started


class _Index:
    """Gives the identity of a process's job."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        jobs = [job for job in machine.jobs if job.state != "empty"]
        self.by_identity = {job.identity: job for job in jobs}
        self._identities = {job.folder: job.identity for job in jobs}
        self._processes = ProcessIndex(self._identities)

    def look_up(self, pid: int) -> str | None:
        return self._identities.get(self._processes.look_up(pid) or "")

    def search(self, pids: Collection[int]) -> dict[int, str]:
        return {pid: self._identities[folder] for pid, folder in self._processes.search(pids).items()}

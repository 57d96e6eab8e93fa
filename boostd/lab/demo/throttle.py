"""Slows process trees that we started, by stopping them for part of every period.

    with Throttle() as throttle:
        throttle.set_share(child.pid, 0.35)

A separate guardian process sends the signals, so whichever of the two dies, by SIGKILL too, the other
is left to let everything run again.
"""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Self

import psutil

from boostd.errors import BoostdError

_GUARDIAN_EXIT_SECONDS = 5


class Throttle:
    """A duty cycle for each of our descendants that `set_share` names, with all its own descendants."""

    def __init__(self) -> None:
        self._roots: dict[int, psutil.Process] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        # Run as a file, it imports psutil alone. In its own session, a signal to our group misses it.
        script = Path(__file__).with_name("throttle_process.py")
        self._guardian = subprocess.Popen(
            [sys.executable, "-P", str(script), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        assert self._guardian.stdin and self._guardian.stdout
        self._orders = self._guardian.stdin
        if not self._guardian.stdout.readline():
            self._guardian.communicate()
            raise BoostdError("the throttle's guardian process did not start. Its error is printed above.")
        self._backstop = threading.Thread(target=_resume_after, args=(self._guardian.stdout,), daemon=True)
        self._backstop.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._orders.close()
        self._guardian.terminate()
        try:
            self._guardian.wait(_GUARDIAN_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._guardian.kill()
            self._guardian.wait()
        self._backstop.join()

    def set_share(self, pid: int, share: float) -> None:
        """From now on let this process tree run for `share` of the time: above 0, and 1 for full speed.

        A process that has ended is ignored, even when another has taken its pid.
        """
        if not 0 < share <= 1:
            raise ValueError(f"a share of time must be above 0 and at most 1, not {share}")
        with self._lock, contextlib.suppress(psutil.NoSuchProcess):
            if pid not in self._roots:
                self._roots[pid] = _own_descendant(pid)
            if self._roots[pid].is_running():
                self._order(f"{pid} {share}\n")

    def _order(self, line: str) -> None:
        try:
            self._orders.write(line.encode())
        except BrokenPipeError as error:
            raise BoostdError(
                "the throttle's guardian process was killed, so nothing is slowed any more. Start again."
            ) from error


def _own_descendant(pid: int) -> psutil.Process:
    process = psutil.Process(pid)
    if psutil.Process() not in process.parents():
        raise BoostdError(f"process {pid} was not started by boostd, which slows only its own processes.")
    return process


def _resume_after(reports: IO[bytes]) -> None:
    """Note each process that the guardian may stop, and let them all run once the guardian is gone."""
    members: list[psutil.Process] = []
    with reports:
        for line in reports:
            members = [member for member in members if member.is_running()]
            with contextlib.suppress(psutil.Error):
                members.append(psutil.Process(int(line)))
    for member in members:
        with contextlib.suppress(psutil.Error):
            member.resume()

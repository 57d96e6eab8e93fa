"""The process behind `Throttle`: it runs the duty cycles, and resumes everything when its owner is gone.

It reads "PID SHARE" lines. It prints one line when ready, and then each pid before it first stops it.
psutil checks a process's start time before each signal, so none reaches a stranger on a reused pid.
"""

import contextlib
import os
import select
import signal
import sys
import time
from dataclasses import dataclass, field

import psutil

# Short beside any HTTP deadline, and long beside the cost of stopping a JVM's hundred threads.
_PERIOD_SECONDS = 0.1
_RESCAN_SECONDS = 0.5
_STDIN, _STDOUT = 0, 1


@dataclass
class _Tree:
    share: float
    members: set[psutil.Process] = field(default_factory=set)
    is_stopped: bool = False

    def adopt(self, process: psutil.Process) -> None:
        if process not in self.members:
            os.write(_STDOUT, b"%d\n" % process.pid)
            self.members.add(process)

    def rescan(self) -> None:
        """Find new descendants. One whose parent has died stays a member."""
        self.members = {member for member in self.members if member.is_running()}
        pids = {member.pid for member in self.members}
        for member in list(self.members):
            with contextlib.suppress(psutil.Error):
                if member.ppid() not in pids:
                    for descendant in member.children(recursive=True):
                        self.adopt(descendant)

    def set_stopped(self, stopped: bool) -> None:
        if stopped == self.is_stopped:
            return
        self.is_stopped = stopped
        for member in self.members:
            with contextlib.suppress(psutil.Error):
                member.send_signal(signal.SIGSTOP if stopped else signal.SIGCONT)


class _Guardian:
    def __init__(self, owner_pid: int) -> None:
        self._owner_pid = owner_pid
        self._trees: dict[int, _Tree] = {}
        self._unread = b""
        self._rescan_at = 0.0
        self._is_dismissed = False

    def run(self) -> None:
        # A flag, not an exception: a second signal must not cut the resuming short.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, self._dismiss)
        try:
            os.write(_STDOUT, b"ready\n")
            # The parent is checked as well as the pipe, which a fork of the owner would hold open.
            while not self._is_dismissed and os.getppid() == self._owner_pid:
                self._rescan_if_due()
                if select.select([_STDIN], [], [], self._switch())[0]:
                    self._read_orders()
        except BrokenPipeError:
            pass
        finally:
            for tree in self._trees.values():
                tree.set_stopped(False)

    def _dismiss(self, *_: object) -> None:
        self._is_dismissed = True

    def _rescan_if_due(self) -> None:
        if time.monotonic() < self._rescan_at:
            return
        self._rescan_at = time.monotonic() + _RESCAN_SECONDS
        for tree in self._trees.values():
            tree.rescan()
        self._trees = {pid: tree for pid, tree in self._trees.items() if tree.members}

    def _switch(self) -> float:
        """Stop or resume each tree as the clock demands, and give the seconds until the next switch."""
        periods = time.monotonic() / _PERIOD_SECONDS
        start, wait = 0.0, 1.0
        for tree in self._trees.values():
            # Each runs when the one before it stops, so that they compete for cores as little as can be.
            phase = (periods - start) % 1
            start += tree.share
            tree.set_stopped(tree.share < 1 and phase >= tree.share)
            if tree.share < 1:
                wait = min(wait, (1 if tree.is_stopped else tree.share) - phase)
        return max(0.0, (periods + wait) * _PERIOD_SECONDS - time.monotonic())

    def _read_orders(self) -> None:
        data = os.read(_STDIN, 4096)
        if not data:
            self._dismiss()
        *lines, self._unread = (self._unread + data).split(b"\n")
        for pid, share in map(bytes.split, lines):
            self._set_share(int(pid), float(share))

    def _set_share(self, pid: int, share: float) -> None:
        if pid in self._trees:
            self._trees[pid].share = share
            return
        with contextlib.suppress(psutil.Error):
            root = psutil.Process(pid)
            if pid != os.getpid() and any(parent.pid == self._owner_pid for parent in root.parents()):
                self._trees[pid] = _Tree(share)
                self._trees[pid].adopt(root)
                self._rescan_at = 0.0


if __name__ == "__main__":
    _Guardian(int(sys.argv[1])).run()

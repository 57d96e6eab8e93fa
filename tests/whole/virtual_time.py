"""Runs threaded code one thread at a time, on a clock that jumps to whatever is due next.

`install` replaces the clocks, the threads and the ways to wait, for good, so it needs a process of its own.
Each thread becomes a greenlet, and gives way only where it waits. The same seed then gives the same run.
"""

import heapq
import itertools
import math
import queue
import random
import resource
import threading
import time
import traceback
from contextlib import suppress

from greenlet import getcurrent, greenlet

EPOCH_SECONDS = 1_800_057_600 - 1040  # so that midnight, in UTC, comes 40 s into a run
_CLOCK_READ_SECONDS = 1e-7  # so that a loop which waits for a deadline reaches it
_MOST_WAKE_SECONDS = 2e-4
_FILE_BYTES = resource.getrlimit(resource.RLIMIT_FSIZE)


class BrokenPromiseError(Exception):
    """The run has found something, and ends."""


class Process:
    """Threads that are frozen and killed together. They share the disk and the network of their `host`."""

    def __init__(self, host=None):
        self.host = host
        self.is_dead = self.is_frozen = False
        self.at_death = []
        self.put_off = []

    def kill(self):
        """As SIGKILL does: no thread takes another step, not even in a `finally`."""
        self.is_dead = True
        while self.at_death:
            with suppress(Exception):  # it may have been closed already
                self.at_death.pop()()
        if scheduler.process is self:
            scheduler.leave()

    def thaw(self):
        self.is_frozen = False
        while self.put_off:
            scheduler.wake(self.put_off.pop())


class _Wait:
    __slots__ = ("is_over", "process", "thread")

    def __init__(self, thread, process):
        self.thread, self.process, self.is_over = thread, process, False


class Scheduler:
    """The test is the main thread. Everything else runs while that waits."""

    def __init__(self):
        self.now = 1000.0
        self.random = random.Random(0)
        self.process = self._test = Process()
        self._main = getcurrent()
        self._due, self._order = [], itertools.count()
        self._threads = []  # a greenlet that is dropped would run its `finally` blocks
        self._failure = None
        self._is_disk_full = False

    def read_clock(self, *_):
        self.now += _CLOCK_READ_SECONDS
        return self.now

    def spawn(self, work, process):
        def run():
            try:
                work()
            except Exception:
                self.fail(f"a thread ended with an error:\n{traceback.format_exc()}")

        self._threads.append(thread := greenlet(run, self._main))
        self.wake(_Wait(thread, process))

    def call_later(self, seconds, action):
        heapq.heappush(self._due, (self.now + seconds, next(self._order), action))

    def wake(self, wait):
        self.call_later(self.random.random() * _MOST_WAKE_SECONDS, wait)

    def sleep(self, seconds, waiting=None):
        """With `waiting`, it joins that list, and whoever finds it there may wake it sooner."""
        wait = _Wait(getcurrent(), self.process)
        if seconds is not None and seconds < math.inf:
            self.call_later(max(0, seconds), wait)
        if waiting is not None:
            waiting.append(wait)
        if wait.thread is self._main:
            self._run_others_until(wait)
        else:
            self._main.switch()
        if waiting and wait in waiting:
            waiting.remove(wait)

    def fail(self, message):
        """From any thread. It goes round the code under test, which might catch an exception."""
        self._failure = BrokenPromiseError(message)
        if getcurrent() is self._main:
            raise self._failure
        self.leave()

    def leave(self):
        self._main.switch()

    def _run_others_until(self, own):
        while not self._failure:
            at, _, due = heapq.heappop(self._due)
            if not isinstance(due, _Wait):
                self.now = max(self.now, at)
                due()
            elif due.is_over or due.process.is_dead:
                continue
            elif due.process.is_frozen:
                due.process.put_off.append(due)
            else:
                self.now, due.is_over = max(self.now, at), True
                if due is own:
                    return
                self._enter(due.process)
                due.thread.switch()
                self._enter(self._test)
        raise self._failure

    def _enter(self, process):
        """While a host's disk is full, the kernel itself refuses every write of its processes to a file."""
        self.process, is_disk_full = process, bool(process.host and process.host.is_disk_full)
        if is_disk_full != self._is_disk_full:
            self._is_disk_full = is_disk_full
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, _FILE_BYTES[1]) if is_disk_full else _FILE_BYTES)


scheduler = Scheduler()


class Event:
    def __init__(self):
        self._is_set, self._waiting = False, []

    def is_set(self):
        return self._is_set

    def set(self):
        self._is_set = True
        while self._waiting:
            scheduler.wake(self._waiting.pop())

    def clear(self):
        self._is_set = False

    def wait(self, timeout=None):
        if not self._is_set:
            scheduler.sleep(timeout, self._waiting)
        return self._is_set


class Lock:
    def __init__(self):
        self._at_fork_reinit()

    def acquire(self, blocking=True, timeout=-1):
        end = scheduler.now + timeout if timeout >= 0 else math.inf
        while not self._may_enter():
            if not blocking or scheduler.now >= end:
                return False
            scheduler.sleep(end - scheduler.now, self._waiting)
        self._owner, self._depth = getcurrent(), self._depth + 1
        return True

    def release(self, *_):
        self._depth -= 1
        while self._waiting and not self._depth:
            scheduler.wake(self._waiting.pop())

    def locked(self):
        return self._depth > 0

    __enter__, __exit__ = acquire, release

    def _may_enter(self):
        return not self._depth

    def _at_fork_reinit(self):
        self._owner, self._depth, self._waiting = None, 0, []


class RLock(Lock):
    def _may_enter(self):
        return not self._depth or self._is_owned()

    def _is_owned(self):
        return self._depth > 0 and self._owner is getcurrent()


class Thread:
    def __init__(self, group=None, target=None, name=None, args=(), kwargs=None, *, daemon=None):
        self.name, self.daemon, self.ident = name, daemon, None
        self._work, self._ended = lambda: target(*args, **(kwargs or {})), None

    def start(self):
        self._ended, self.ident = Event(), id(self)
        scheduler.spawn(lambda: (self.run(), self._ended.set()), scheduler.process)

    def run(self):
        self._work()

    def is_alive(self):
        return self._ended is not None and not self._ended.is_set()

    def join(self, timeout=None):
        self._ended.wait(timeout)


def install():
    """Call it before importing the code under test, which may keep a clock as a default argument."""
    time.monotonic = time.clock_gettime = time.perf_counter = scheduler.read_clock
    threading._time = queue.time = scheduler.read_clock
    time.time = lambda: EPOCH_SECONDS + scheduler.read_clock()
    time.thread_time = lambda: 0.0
    time.sleep = scheduler.sleep
    # The library builds its conditions, semaphores, queues and futures from these.
    threading.Lock = threading._allocate_lock = Lock
    threading.RLock, threading.Event, threading.Thread = RLock, Event, Thread
    queue.SimpleQueue = queue._PySimpleQueue

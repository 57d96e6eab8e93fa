"""What lies between a host and the model of etcd: requests that are slow, lost, or delivered late."""

import json
from contextlib import contextmanager
from types import SimpleNamespace

import httpx

from tests.whole.virtual_time import Event, scheduler

PROMPT_SECONDS = 0.002


class Link:
    def __init__(self, etcd):
        self.etcd = etcd
        self.delay_seconds = PROMPT_SECONDS
        """The most that a request, or its answer, takes."""
        self.is_cut = False
        self._held = []

    @property
    def is_slow(self):
        return self.delay_seconds > PROMPT_SECONDS

    def mend(self, *, delivers_late):
        held, self._held, self.is_cut, self.delay_seconds = self._held, [], False, PROMPT_SECONDS
        for arrive in held if delivers_late else ():
            scheduler.call_later(scheduler.random.random() / 2, arrive)

    def post(self, url, json, timeout, **_):
        """A request lands even if its sender has given up, or has died."""
        answers, answered = [], Event()

        def arrive():
            if self.is_cut:
                return self._held.append(arrive)
            answers.append(self.etcd.answer(url.partition("/v3/")[2], json))
            return scheduler.call_later(self._delay(), answered.set)

        scheduler.call_later(self._delay(), arrive)
        if not answered.wait(timeout):
            raise httpx.ReadTimeout("timed out")
        return _Response(*answers[0])

    @contextmanager
    def stream(self, method, url, json, timeout, **_):
        changed = Event()

        def chunks():
            changed.set()
            while changed.wait(timeout.read) and not self.is_cut:
                changed.clear()
                scheduler.sleep(self._delay())
                yield b"{}"
            raise httpx.ReadTimeout("timed out")

        self.etcd.watches.append(watch := (json["create_request"], changed.set))
        try:
            yield SimpleNamespace(iter_raw=chunks)
        finally:
            self.etcd.watches.remove(watch)

    def _delay(self):
        return self.delay_seconds * scheduler.random.uniform(0.25, 1)


class _Response:
    """httpx's own would take most of a run's time."""

    def __init__(self, status_code, body):
        self.status_code, self.is_success, self._body = status_code, status_code == 200, body

    def json(self):
        return self._body

    @property
    def text(self):
        return json.dumps(self._body)

"""How long the caller waits for a driver that hangs or crawls, on a virtual clock."""

from types import SimpleNamespace

import pytest

from boostd.power.nvidia import calls


@pytest.mark.parametrize(
    ("call_seconds", "most_seconds", "failures"), [(0.05, 2, 0), (0.9, 8, 8), (1e9, 2, 8)]
)
def test_a_round_of_calls_to_eight_gpus_is_bounded(monkeypatch, call_seconds, most_seconds, failures):
    clock = SimpleNamespace(now=0, call_seconds=0)

    class Thread:
        def __init__(self, target, args, **_):
            self.finish, self.ends_at = lambda: target(*args), clock.now + clock.call_seconds

        def start(self):
            pass

        def is_alive(self):
            return clock.now < self.ends_at

        def join(self, seconds):
            clock.now = min(clock.now + seconds, self.ends_at)
            return self.is_alive() or self.finish()

    monkeypatch.setattr(calls, "threading", SimpleNamespace(Thread=Thread, Lock=calls.threading.Lock))
    monkeypatch.setattr(calls, "time", SimpleNamespace(monotonic=lambda: clock.now))
    driver, failed = calls.Calls(), set()
    for gpu in range(8):
        driver.run(gpu, int)
    clock.call_seconds = call_seconds
    for gpu in list(range(8)) * 4:
        try:
            driver.run(gpu, int)
        except OSError:
            failed.add(gpu)
    assert clock.now <= most_seconds and len(failed) == failures

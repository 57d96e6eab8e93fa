"""Waiting for a real part. Deadlines are generous: they end a failing test, and time nothing."""

import time


def wait_for(look, what="the condition to come true", seconds=60, pause_seconds=None):
    """The first true value that `look` returns. Unless one is given, the pause grows: asking takes CPU."""
    started = time.monotonic()
    while not (found := look()):
        waited = time.monotonic() - started
        assert waited < seconds, f"waited {seconds} s for {what}"
        time.sleep(pause_seconds or min(0.1, 0.02 + waited / 10))
    return found

"""Made-up Spark event logs, and helpers for tests that run the real thing."""

import json
from functools import partial

import psutil
import pytest

from boostd.errors import BoostdError
from boostd.lab.spark import check_spark
from tests.support import waiting

EPOCH_MS = 1_700_000_000_000
START = b'{"Event":"SparkListenerApplicationStart","App Name":"etl"}\n'
END = b'{"Event":"SparkListenerApplicationEnd"}\n'

# A JVM is slow to start, and a stopped process stays so only briefly.
wait_for = partial(waiting.wait_for, seconds=200, pause_seconds=0.05)


def require_spark():
    try:
        check_spark()
    except BoostdError as error:
        pytest.skip(str(error))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def task(second, stage=0, reason="Success"):
    """The end of a task that was launched at second 0."""
    event = {
        "Event": "SparkListenerTaskEnd",
        "Stage ID": stage,
        "Task End Reason": {"Reason": reason},
        "Task Info": {"Launch Time": EPOCH_MS, "Finish Time": EPOCH_MS + round(second * 1000)},
    }
    return json.dumps(event, separators=(",", ":")).encode() + b"\n"


def tasks(seconds, stage=0):
    return b"".join(task(second, stage) for second in seconds)


def whole_log(*lines):
    return START + b"".join(lines) + END

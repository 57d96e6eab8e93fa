"""Made-up Spark event logs, and helpers for tests that run the real thing."""

import json
import time

import psutil
import pytest

from boostd.errors import BoostdError
from boostd.lab.spark import check_spark

EPOCH_MS = 1_700_000_000_000
START = b'{"Event":"SparkListenerApplicationStart","App Name":"etl"}\n'
END = b'{"Event":"SparkListenerApplicationEnd"}\n'


def require_spark():
    try:
        check_spark()
    except BoostdError as error:
        pytest.skip(str(error))


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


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

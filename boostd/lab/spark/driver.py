"""The Python process of a launched Spark application.

It runs until its workload ends or its standard input closes, as that does when the launcher dies.
A byte there asks a repeating workload to rest, with Spark still up.
"""

import ctypes
import json
import os
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from boostd.lab.spark.data import Inputs
from boostd.lab.spark.workloads import WORKLOADS

_PR_SET_PDEATHSIG = 1


def _work(
    order: dict[str, Any], inputs: Inputs, outcome: SimpleQueue[str | None], rest: threading.Event
) -> None:
    try:
        WORKLOADS[order["workload"]](inputs)
        while order["repeat"]:
            if rest.is_set():
                return
            _drop_cached_data(inputs.context)
            WORKLOADS[order["workload"]](inputs)
    except Exception:
        outcome.put(traceback.format_exc())
    outcome.put(None)


def _drop_cached_data(context: Any) -> None:
    """Each repeat then does the same work as the first."""
    from pyspark.sql import SparkSession

    if session := SparkSession.getActiveSession():
        session.catalog.clearCache()
    for rdd in context._jsc.getPersistentRDDs().values():
        rdd.unpersist()


def _watch_launcher(outcome: SimpleQueue[str | None], rest: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1):
        rest.set()
    os.killpg(0, signal.SIGCONT)  # a throttle may have died with the JVM stopped
    outcome.put(None)


def _run(order: dict[str, Any]) -> str | None:
    """Gives the workload's failure, if it had one before it was asked to stop."""
    from pyspark import SparkConf, SparkContext

    outcome: SimpleQueue[str | None] = SimpleQueue()
    signal.signal(signal.SIGTERM, lambda *_: outcome.put(None))
    rest = threading.Event()
    threading.Thread(target=_watch_launcher, args=(outcome, rest), daemon=True).start()
    context = SparkContext(conf=SparkConf().setAll(order["settings"].items()))
    jvm = context._gateway.proc
    try:
        with os.fdopen(order["ready_fd"], "w") as ready:
            json.dump([context.applicationId, context.uiWebUrl], ready)
        inputs = Inputs(context, Path(order["scratch"]), order["scale"])
        threading.Thread(target=_work, args=(order, inputs, outcome, rest), daemon=True).start()
        return outcome.get()
    finally:
        context.stop()
        jvm.stdin.close()  # pyspark's JVM exits when this closes
        jvm.wait()


def main() -> None:
    # If the launcher and its throttle's guardian are killed together, only the kernel is left to wake us.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGCONT))
    order = json.loads(sys.argv[1])
    if order.get("cpus"):
        os.sched_setaffinity(0, order["cpus"])
    os.chdir(order["scratch"])  # Spark leaves folders where it runs
    try:
        failure = _run(order)
    except Exception:
        failure = traceback.format_exc()
    shutil.rmtree(order["scratch"], ignore_errors=True)
    print(failure or "", file=sys.stderr, flush=True)
    os._exit(1 if failure else 0)  # pyspark's exit hooks would call the JVM that has gone


if __name__ == "__main__":
    main()

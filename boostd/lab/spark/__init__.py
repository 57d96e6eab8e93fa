"""Real Spark: its event logs, the paper's workloads, and a launcher for them.

    with launch("steady", folder, ui_port=0, repeat=True) as app:  # returns at once
        app.wait_until_ready()
        throttle.set_share(app.pid, 0.35)
        ...                                                        # poll app.ui_url
    read_event_log(app.log_path).tasks

Importing this needs no extra. pyspark and the codecs are loaded when they are used.
"""

from boostd.lab.spark.eventlog import EventLog, read_event_log
from boostd.lab.spark.launcher import SparkApp, check_spark, launch
from boostd.lab.spark.profiling import make_profile
from boostd.lab.spark.workloads import STEADY, TABLE_1

__all__ = [
    "STEADY",
    "TABLE_1",
    "EventLog",
    "SparkApp",
    "check_spark",
    "launch",
    "make_profile",
    "read_event_log",
]

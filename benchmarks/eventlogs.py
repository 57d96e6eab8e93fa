"""Count, time and peak memory of `boostd profile` on Spark event logs.

    python benchmarks/eventlogs.py [FOLDER]

FOLDER holds logs and a MANIFEST.tsv with the columns `file` and `successful_task_ends`. The default is
$BOOSTD_TEST_DATA/eventlogs. A generated log at the limits on tasks and line length is always measured too.
"""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

MAX_MEGABYTES = 150
# Written by another process: a child's peak memory starts from its parent's.
GENERATE = """
import sys, zstandard
from boostd.lab.spark.eventlog import MAX_TASKS
from boostd.lab.spark.lines import MAX_LINE_BYTES
task = (b'{"Event":"SparkListenerTaskEnd","Stage ID":0,"Task End Reason":{"Reason":"Success"},'
        b'"Task Info":{"Launch Time":%d,"Finish Time":%d}}\\n')
with zstandard.open(sys.argv[1], "wb") as log:
    for index in range(MAX_TASKS):
        log.write(task % (index, index + 50))
    log.write(b'{"Event":"Plan","text":"%s"}\\n' % (b"x" * (MAX_LINE_BYTES - 100)))
    log.write(b'{"Event":"SparkListenerApplicationEnd"}\\n')
print(MAX_TASKS)
"""


def measure(log: Path, true_tasks: int, scratch: Path) -> bool:
    """The log stands for both runs, under two names, so that it is read twice."""
    twin = Path(tempfile.mkdtemp(dir=scratch)) / log.name
    twin.symlink_to(log.resolve())
    command = [sys.executable, "-m", "boostd", "profile", "--app", "app", str(log), str(twin)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        assert process.stdout
        tasks = sum(int(row["tasks"]) for row in csv.DictReader(process.stdout))
        usage = os.wait4(process.pid, 0)[2]
    megabytes, cpu_seconds = usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime
    print(f"{log.name:48}{tasks:>10,}{true_tasks:>12,}{cpu_seconds:>9.2f}{megabytes:>9.0f}")
    return tasks == true_tasks and megabytes < MAX_MEGABYTES


def listed_logs() -> dict[Path, int]:
    data = os.environ.get("BOOSTD_TEST_DATA")
    if len(sys.argv) == 1 and not data:
        return {}
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else f"{data}/eventlogs")
    with (folder / "MANIFEST.tsv").open() as manifest:
        rows = csv.DictReader(manifest, delimiter="\t")
        return {folder / row["file"]: int(row["successful_task_ends"]) for row in rows}


def main() -> None:
    logs = listed_logs()
    print(f"{'Log':48}{'Tasks':>10}{'True count':>12}{'CPU (s)':>9}{'Peak MB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        generated = Path(scratch) / "generated-at-the-limits.zstd"
        logs[generated] = int(subprocess.check_output([sys.executable, "-c", GENERATE, generated]))
        passed = [measure(log, true_tasks, Path(scratch)) for log, true_tasks in logs.items()]
    print(f"{sum(passed)} of {len(passed)} logs give their true count in under {MAX_MEGABYTES} MB.")
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()

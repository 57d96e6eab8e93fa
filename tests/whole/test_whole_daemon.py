"""The promise holds, and the daemon runs on, whatever operators, machines and jobs do together.

`run.py` says how to play a seed again, and `judge.py` holds the invariants.
"""

import re
import subprocess
import sys
from pathlib import Path

RUNS = 20


def test_the_promise_holds_through_seeded_steps():
    command = [sys.executable, "-m", "tests.whole.run", "0", str(RUNS)]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    counts = {
        name: int(count.replace(",", "")) for count, name in re.findall(r"([\d,]+) ([a-z ]+)", result.stdout)
    }
    assert counts["steps in a fleet"] > counts["steps"] / 5 and counts["raises"] > counts["steps"] / 10, (
        counts
    )

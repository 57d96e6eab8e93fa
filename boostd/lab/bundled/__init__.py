"""The twelve workloads of the paper's Table 1, as `boostd record` saved them on a machine with no RAPL.

The task timing is real Spark's. The slowing is a duty cycle, so they are CPU-throttled and not RAPL
measurements: show `table1_label()` beside any figure that comes from them.
"""

import json
from importlib import resources

from boostd.formats import Profile, read_profiles


def table1_profiles() -> tuple[Profile, ...]:
    """In the order of Table 1."""
    with resources.as_file(resources.files(__name__) / "profiles.csv") as path:
        return read_profiles(path)


def table1_label() -> str:
    return str(json.loads((resources.files(__name__) / "recording.json").read_bytes())["label"])

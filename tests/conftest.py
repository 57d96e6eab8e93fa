import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_LONGEST = (
    *("systemd", "daemon_set", "faults", "upgrade", "demo", "whole_daemon", "identity"),
    *("page", "trial", "hosts", "watts", "crashes", "probe", "apps", "record"),
)
_WAITING = ("readme", "wheel")  # these would only wait for the machine of test_systemd to halt


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test files, which are not part of the project."""
    folder = os.environ.get("BOOSTD_TEST_DATA")
    if not folder:
        pytest.skip("BOOSTD_TEST_DATA does not name the folder of public test files")
    return Path(folder)


@pytest.fixture(scope="session")
def boostd():
    """Run the real command line to its end. No input may ever produce a traceback."""

    def run(*arguments, timeout=120, **options):
        command = [sys.executable, "-m", "boostd", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


def pytest_addoption(parser):
    parser.addoption(
        "--kernel", metavar="SERIES", help="also run the tests in a guest with this Linux, as 6.1"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "guest: boots Linux under QEMU, and so is left out without --kernel")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("kernel"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("guest")])
        items[:] = [item for item in items if not item.get_closest_marker("guest")]
    _start_the_longest_first(items)


def _start_the_longest_first(items):
    """So that no worker is left alone with a long file at the end."""
    places = {f"test_{name}": place for place, name in enumerate(_LONGEST)}
    places |= {f"test_{name}": len(_LONGEST) + 1 for name in _WAITING}
    items.sort(key=lambda item: places.get(item.path.stem, len(_LONGEST)))

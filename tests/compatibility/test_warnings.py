"""A former path or name says what to use now, and boostd itself uses none."""

import ast
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import boostd


@pytest.mark.parametrize(
    ("statement", "present"),
    [
        ("import boostd.daemon.store", "boostd.daemon.state.store"),
        ("from boostd.power import CustodyFile", "boostd.power.OriginalLimitsFile"),
        ("from boostd.allocation.reports import AppStatus", "boostd.planning.statuses.AppStatus"),
        ("from boostd.daemon.planner import SoloPlanner", "boostd.daemon.roles.lone_host.LoneHost"),
    ],
)
def test_a_script_is_told_the_present_name_at_its_own_line(tmp_path, statement, present):
    (script := tmp_path / "script.py").write_text(statement)
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert f"{script}:1: DeprecationWarning" in result.stderr and f"is now {present}." in result.stderr


def test_boostd_imports_nothing_by_a_former_name():
    """Imports inside functions count too, so each statement is found and run by itself."""
    former = []
    for file in Path(boostd.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("boostd"):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    exec(ast.unparse(node), {})
                former += [f"{file}: {one.message}" for one in caught if " is now " in str(one.message)]
    assert former == []

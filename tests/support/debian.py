"""Debian's root trees and Python's wheels for test machines, cached between runs."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.deploy.running import REPO

_SUITE, _PYTHON = "bookworm", "3.11"
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, f"{command}\n{result.stdout[-2000:]}{result.stderr[-2000:]}"
    return result.stdout


def cache_folder():
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "boostd-tests")
    folder = Path(os.environ.get("BOOSTD_TEST_CACHE") or usual)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cached(kind, recipe, fill):
    """The folder that `fill(folder)` makes. It gets its name only once it is whole."""
    folder = cache_folder() / f"{kind}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not folder.exists():
        fill(draft := folder.with_suffix(f".{os.getpid()}"))
        try:
            draft.rename(folder)
        except OSError:  # another worker was quicker
            shutil.rmtree(draft)
    return folder


def bootstrap(folder, packages):
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = shutil.which("apt-get") and run(*query).split()
    if not mirrors:
        pytest.skip("apt knows no Debian mirror to build a root from; on Debian, run apt-get update")
    run("mmdebstrap", "--variant=minbase", f"--include={packages}", _SUITE, folder, mirrors[0])


def _pyproject():
    return tomllib.loads((REPO / "pyproject.toml").read_text())


def dependencies():
    return _pyproject()["project"]["dependencies"]


def wheels():
    """All that pip needs to build and install boostd on a machine with no network."""
    project, pins = _pyproject(), REPO / "constraints.txt"
    needs = project["build-system"]["requires"] + dependencies()
    needs += project["project"]["optional-dependencies"]["gpu"]
    options = ["--only-binary=:all:", f"--python-version={_PYTHON}", f"--constraint={pins}"]
    return cached(
        "wheels",
        (needs, pins.read_text()),
        lambda folder: run(sys.executable, "-m", "pip", "download", f"--dest={folder}", *options, *needs),
    )


def copy_clone(folder):
    """The files that an install reads."""
    for name in ("boostd", "systemd", "deploy"):
        shutil.copytree(REPO / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Makefile", "pyproject.toml", "README.md", "constraints.txt"):
        shutil.copy(REPO / name, folder)

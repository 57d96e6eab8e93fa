"""Copies the boostd that this Python has, and all that it needs, into a new virtual environment.

The wheel may be long gone, and a compute node may have no network. So nothing is fetched, unless the two
Pythons cannot share compiled code. What pip then has to install is printed.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import boostd

_DESCRIBE = (
    "import sysconfig; print(sysconfig.get_config_var('SOABI'), sysconfig.get_path('purelib'), sep='\\n')"
)
_COMMAND = "#!{python}\nfrom boostd.cli.main import main\n\nmain()\n"


def requirements(name: str, extra: str = "") -> Iterator[str]:
    for line in metadata.requires(name) or ():
        named_extra = re.search(r"extra *== *['\"]([^'\"]+)", line)
        if (named_extra[1] if named_extra else "") == extra:
            yield line


def installed(lines: list[str]) -> set[str]:
    """With all that they need in turn. One that is absent is for another platform, or was not asked for."""
    found, waiting = set(), list(lines)
    while waiting:
        try:
            name = metadata.distribution(re.split(r"[^\w.-]", waiting.pop())[0]).name
        except metadata.PackageNotFoundError:
            continue
        if name not in found:
            found.add(name)
            waiting += requirements(name)
    return found


def copy(source: str | Path, target: str | Path) -> None:
    """It keeps the time, which compiled files are checked against, but not a private mode."""
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    status = Path(source).stat()
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def copy_boostd(environment: Path, site: Path) -> None:
    package = Path(boostd.__file__).parent  # an editable install does not list these
    for file in package.rglob("*"):
        if file.is_file():
            copy(file, site / file.relative_to(package.parent))
    for listed in metadata.files("boostd") or ():
        if listed.parts[0].endswith(".dist-info") and listed.name != "direct_url.json":
            copy(str(listed.locate()), site / listed)
        elif shared := re.search(r"share/boostd/.*", str(listed)):
            copy(str(listed.locate()), environment / shared[0])
    (command := environment / "bin/boostd").write_text(_COMMAND.format(python=environment / "bin/python"))
    command.chmod(0o755)


def main(environment: Path) -> None:
    python = environment / "bin/python"
    abi, site = subprocess.check_output([python, "-I", "-c", _DESCRIBE], text=True).splitlines()
    copy_boostd(environment, Path(site))
    names = installed([*requirements("boostd"), *requirements("boostd", "gpu")])
    files = [metadata.files(name) for name in names]
    # A system's own packages may not list their files.
    if abi != sysconfig.get_config_var("SOABI") or not all(files):
        print(*requirements("boostd"), sep="\n")
    else:
        for file in (file for own in files for file in own or ()):
            if ".." not in file.parts and Path(str(file.locate())).is_file():
                copy(str(file.locate()), Path(site) / file)
    # The service cannot write these itself, and `reset` must start fast after a crash.
    subprocess.run([python, "-I", "-m", "compileall", "-qq", site], check=False)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except OSError as error:
        sys.exit(f"boostd: {error.filename}: {error.strerror}.")

"""Hands over to the scripts that install and remove the service. The wheel carries them in share/boostd."""

import os
import sys
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from boostd.errors import BoostdError


def run_script(name: str, options: Mapping[str, object]) -> NoReturn:
    """In place of this process, since the script may delete the files that it runs from."""
    words = [
        word
        for flag, value in options.items()
        if value is not None and value is not False
        for word in ([flag] if value is True else [flag, str(value)])
    ]
    environment = os.environ | {"BOOSTD_INSTALLED_IN": sys.executable}
    os.execve("/bin/sh", ["sh", str(_shipped(name)), *words], environment)


def _shipped(name: str) -> Path:
    for distribution in metadata.distributions(name="boostd"):
        for file in distribution.files or ():
            if file.match(f"share/boostd/systemd/{name}") and (script := Path(str(file.locate()))).is_file():
                return script.resolve()
    raise BoostdError(
        f"this copy of boostd has no share/boostd/systemd/{name}. Install the wheel in a virtual environment "
        "and run this from there, or run `sudo make install` in a clone."
    )

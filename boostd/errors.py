"""Errors meant for a person. Each message names the thing, the cause and the next step."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal


class BoostdError(Exception):
    """A failure that a command prints without a traceback."""

    exit_code = 1


class InputError(BoostdError, ValueError):
    """A bad file, argument or config."""

    exit_code = 2


class NewerStateError(InputError):
    """Saved state is whole, but in a format that only a later release reads."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import of an optional package into advice on installing it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise BoostdError(
            f'{error.name} is not installed. It comes with the extra "{extra}": '
            f'run `{shlex.quote(sys.executable)} -m pip install "boostd[{extra}]"`.'
        ) from error


@dataclass(frozen=True)
class Fault:
    """Something wrong that is reported, not raised. The message holds the cause and the remedy."""

    kind: str
    subject: str
    message: str
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}"

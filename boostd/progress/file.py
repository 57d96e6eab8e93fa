"""A file that holds one number: the tasks completed so far."""

import os
import re
import stat
import time
from pathlib import Path

from boostd.errors import InputError
from boostd.formats import decode_text
from boostd.progress.source import Count, SourceError, checked_count

_MAX_BYTES = 256
_NUMBER = re.compile(r"\+?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?|[0-9]+,([0-9]{1,2}|[0-9]{4,})")

# `echo N > file` empties the file for a moment.
_TRIES_WHILE_EMPTY = 5
_PAUSE_SECONDS = 0.002


class FileSource:
    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> Count:
        for _ in range(_TRIES_WHILE_EMPTY):
            if text := self._text():
                break
            time.sleep(_PAUSE_SECONDS)
        else:
            raise SourceError(f"{self._path} is empty. Write the tasks completed so far to it.")
        if not _NUMBER.fullmatch(text):
            raise SourceError(f"{self._path} does not hold one plain number. Write a count such as 1200.")
        return Count({"": checked_count(float(text.replace(",", ".")), f"The number in {self._path}")})

    def close(self) -> None:
        pass

    def _text(self) -> str:
        try:
            # Opening a pipe or a device can block or have effects, so look first.
            if not stat.S_ISREG(self._path.stat().st_mode):
                raise SourceError(f"{self._path} is not a regular file. Name the file with the count.")
            descriptor = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
            try:
                data = os.read(descriptor, _MAX_BYTES + 1)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}. Have the application write it.") from error
        if len(data) > _MAX_BYTES:
            raise SourceError(f"{self._path} is larger than {_MAX_BYTES} bytes. It should hold one number.")
        try:
            return decode_text(data).strip().strip('"')
        except InputError as error:
            raise SourceError(f"{self._path} is not text. It should hold one number.") from error

"""A file that holds one number: the tasks completed so far, or a meter's reading."""

import os
import re
import stat
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from boostd.errors import InputError
from boostd.formats import decode_text
from boostd.formats.cells import decimal_mark, parse_number, reads_either_way, trim
from boostd.progress.source import Count, SourceError, checked_count

_MAX_BYTES = 256

# `echo N > file` empties the file for a moment.
_TRIES_WHILE_EMPTY = 5
_PAUSE_SECONDS = 0.002
# `command > file` empties it for as long as the command runs. The last count stands for the first limit
# after each rewrite begins, and for the second in all, in case the command never writes a number again.
_REWRITE_SECONDS = 5.0
_MAX_EMPTY_SECONDS = 60.0


class FileSource:
    def __init__(
        self,
        path: Path,
        clock: Callable[[], float] = time.monotonic,
        *,
        holds: str = "the tasks completed so far",
        usual_decimal_mark: str | None = None,
    ) -> None:
        self._path = path
        self._clock = clock
        self._holds = holds
        self._decimal_mark = usual_decimal_mark
        self._last: Count | None = None
        self._empty_since: float | None = None
        self._modified_ns = 0
        self._modified_seen_at = 0.0

    def read(self) -> Count:
        for _ in range(_TRIES_WHILE_EMPTY):
            if text := self._text():
                self._last, self._empty_since = Count({"": self._number(text)}), None
                return self._last
            time.sleep(_PAUSE_SECONDS)
        now = self._clock()
        if self._empty_since is None:
            self._empty_since = self._modified_seen_at = now
        is_rewritten = now - self._modified_seen_at < _REWRITE_SECONDS
        if self._last and is_rewritten and now - self._empty_since < _MAX_EMPTY_SECONDS:
            return replace(self._last, repeated=True)
        raise SourceError(f"{self._path} is empty. Write {self._holds} to it.")

    def close(self) -> None:
        pass

    def _number(self, text: str) -> float:
        # A number such as 12.5 shows the writer's decimal mark, which settles a later 12.345.
        self._decimal_mark = decimal_mark([text]) or self._decimal_mark
        if self._decimal_mark is None and reads_either_way(text):
            raise SourceError(
                f'The number in {self._path} is ambiguous: its "{text[-4]}" may mark thousands or '
                "decimals. Write a count such as 1200, or a fraction with other than three decimals."
            )
        try:
            number = parse_number(text, self._decimal_mark)
        except ValueError:
            raise SourceError(
                f"{self._path} does not hold one plain number. Write {self._holds}, such as 1200."
            ) from None
        return checked_count(number, f"The number in {self._path}")

    def _text(self) -> str:
        try:
            # Opening a pipe or a device can block or have effects, so look first.
            status = self._path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise SourceError(f"{self._path} is not a regular file. Name the file with {self._holds}.")
            descriptor = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
            try:
                data = os.read(descriptor, _MAX_BYTES + 1)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}. Write {self._holds} to it.") from error
        if status.st_mtime_ns != self._modified_ns:  # not compared with our clock: it may be a file server's
            self._modified_ns, self._modified_seen_at = status.st_mtime_ns, self._clock()
        if len(data) > _MAX_BYTES:
            raise SourceError(f"{self._path} is larger than {_MAX_BYTES} bytes. It should hold one number.")
        # Windows code pages group digits with a no-break space, which is their only non-ASCII byte here.
        data = re.sub(rb"(?<=[0-9])\xa0(?=[0-9])", b" ", data)
        try:
            return trim(decode_text(data).strip().strip('"'))
        except InputError as error:
            raise SourceError(f"{self._path} is not text. It should hold one number.") from error

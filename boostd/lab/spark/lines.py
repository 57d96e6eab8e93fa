"""The lines of an event log's parts, within limits that a compressed file cannot get around."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence

from boostd.errors import InputError
from boostd.formats.text import describe_size
from boostd.lab.spark.codecs import DamagedError, ForeignError, decompress
from boostd.lab.spark.parts import Part

MAX_PLAIN_BYTES = 8 * 2**30
MAX_LINES = 20_000_000
MAX_LINE_BYTES = 128 * 2**20  # SQL plans can take tens of megabytes
MAX_EXPANSION = 1000  # real logs expand 10 to 50 times
_EXPANSION_COUNTS_FROM_BYTES = 256 * 2**20


class LineReader:
    """Reads each part of one log once. The limits are on all the parts together."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.cut_parts: list[Part] = []
        self._plain_bytes = 0
        self._lines = 0
        sizes = [part.stored_bytes for part in parts]
        self._stored_bytes = None if None in sizes else sum(filter(None, sizes))

    def lines(self, part: Part, whole_bytes: int) -> Iterator[bytes]:
        """Of a line that is longer than `whole_bytes`, only a beginning that is also longer is kept."""
        pending = bytearray()
        for chunk in self.chunks(part):
            *ended, rest = chunk.split(b"\n")
            if ended:
                ended[0], pending = b"".join([pending, ended[0]]), bytearray()
                yield from ended
            if len(pending) <= whole_bytes:
                pending += rest
        yield bytes(pending).rstrip(b"\0")  # a crash can leave zeros where the last writes were to go

    def chunks(self, part: Part) -> Iterator[bytes]:
        line, line_bytes = 1, 0
        try:
            with part.open() as stream:
                for chunk in decompress(stream.read):
                    ends = chunk.count(b"\n")
                    if line_bytes + (chunk.find(b"\n") if ends else len(chunk)) > MAX_LINE_BYTES:
                        raise InputError(
                            f"{part.label}, line {line}: the line is longer than the limit of "
                            f"{describe_size(MAX_LINE_BYTES)}. Check that this is a Spark event log."
                        )
                    line += ends
                    line_bytes = len(chunk) - chunk.rfind(b"\n") - 1 + (0 if ends else line_bytes)
                    self._count(part, len(chunk), ends)
                    yield chunk
        except EOFError:
            self.cut_parts.append(part)
        except ForeignError as error:
            raise InputError(f"{part.label}: it is packed with {error}. Unpack it first.") from error
        except (DamagedError, zipfile.BadZipFile, zlib.error, NotImplementedError, UnicodeError) as error:
            raise InputError(
                f"{part.label}, line {line}: the compressed data is damaged here or soon after ({error}). "
                "Copy the log again."
            ) from error

    def _count(self, part: Part, plain_bytes: int, lines: int) -> None:
        self._plain_bytes += plain_bytes
        self._lines += lines
        if self._plain_bytes > MAX_PLAIN_BYTES or (self._stored_bytes or 0) > MAX_PLAIN_BYTES:
            limit = f"{describe_size(MAX_PLAIN_BYTES)} when decompressed"
        elif self._lines > MAX_LINES:
            limit = f"{MAX_LINES:,} lines"
        elif self._stored_bytes and self._plain_bytes > max(
            _EXPANSION_COUNTS_FROM_BYTES, MAX_EXPANSION * self._stored_bytes
        ):
            limit = f"{MAX_EXPANSION:,} times its stored size when decompressed"
        else:
            return
        raise InputError(f"{part.label}: the log passes the limit of {limit}. Use the log of a shorter run.")

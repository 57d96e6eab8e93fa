"""Bytes to text, whichever editor saved them."""

import codecs
import re
from pathlib import Path

from boostd.errors import InputError

MAX_FILE_BYTES = 64 * 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def read_text(path: Path | str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file or a pipe, decoded as `decode_text` does."""
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except IsADirectoryError as error:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from error
    if len(data) > max_bytes:
        raise InputError(
            f"{path}: the file is larger than the limit of {describe_size(max_bytes)}. "
            "Check that it is the right file, or make it smaller."
        )
    return decode_text(data, source=str(path))


def decode_text(data: bytes, source: str = "the input") -> str:
    """Text with no byte-order mark, whose lines end in "\\n". Errors begin with `source`.

    A legacy code page is refused: its bytes do not say which one it is.
    """
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{source}: this is {kind}, not text. Unpack it, or save it as UTF-8 text.")
    encoding = _encoding_of(data)
    try:
        return _plain_line_ends(data.decode(encoding).lstrip("\ufeff"))
    except UnicodeDecodeError as error:
        line = _plain_line_ends(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(
            f"{source}, line {line}: byte 0x{data[error.start]:02x} is not valid in the encoding "
            f"{encoding.upper()}. Save the file as UTF-8."
        ) from error


def describe_size(size_bytes: int) -> str:
    for unit, scale in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if size_bytes >= scale and size_bytes % scale == 0:
            return f"{size_bytes // scale} {unit}"
    return f"{size_bytes:,} bytes"


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows itself by the zero beside each ASCII character.
    if re.match(rb"([^\0]\0){2}|[^\0]\0\Z", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}|\0[^\0]\Z", data):
        return "utf-16-be"
    return "utf-8"


def _plain_line_ends(text: str) -> str:
    # Two carriage returns are what a CSV writer leaves in a Windows text file.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

"""Which files make up an event log, and in what order: one file, a rolling folder, or a zip of either."""

import contextlib
import functools
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from boostd.errors import InputError
from boostd.formats.cells import quote

MAX_FILES = 10_000

_SUFFIXES = r"(?:\.(?:zstd?|lz4|snappy|lzf|gz|compact|inprogress))*"
_ROLLING_PART = re.compile(rf"events_([0-9]{{1,9}})_(.+?){_SUFFIXES}")
_ATTEMPT = re.compile(rf"(?:.*/)?(application_[0-9]+_[0-9]+)_([0-9]{{1,9}}){_SUFFIXES}")


@dataclass(frozen=True)
class Part:
    label: str
    """For messages."""
    path: PurePosixPath
    """Inside the folder or the zip."""
    stored_bytes: int | None
    """None for a pipe, which can be read only once."""
    open: Callable[[], IO[bytes]]

    @property
    def number(self) -> int:
        rolling = _ROLLING_PART.fullmatch(self.path.name)
        return int(rolling[1]) if rolling else 1

    @property
    def is_compacted(self) -> bool:
        return ".compact" in self.path.suffixes


@contextlib.contextmanager
def open_parts(path: Path, warn: Callable[[str], None]) -> Iterator[list[Part]]:
    with contextlib.ExitStack() as stack:
        if path.is_dir():
            parts = _one_log(path, _in_folder(path), warn)
        elif _is_zip(path):
            parts = _one_log(path, _in_zip(path, stack), warn)
        else:
            parts = [_file(path, PurePosixPath(path.name))]
        yield _in_order(parts, warn)


def _file(path: Path, inner: PurePosixPath) -> Part:
    stored_bytes = path.stat().st_size if path.is_file() else None
    return Part(str(path), inner, stored_bytes, lambda: path.open("rb"))


def _in_folder(folder: Path) -> Iterator[Part]:
    """One level down as well, so that Spark's whole log folder will do when it holds one log."""
    for entry in folder.iterdir():
        for path in entry.iterdir() if entry.is_dir() else [entry]:
            if path.is_file():
                yield _file(path, PurePosixPath(path.relative_to(folder)))


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def _in_zip(path: Path, stack: contextlib.ExitStack) -> Iterator[Part]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path}: the zip archive is damaged or cut short. Download it again.") from error
    for entry in archive.infolist():
        label = f"{path}, entry {quote(entry.filename.rpartition('/')[2])}"
        # Python unpacks the other methods with no bound on memory.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{label}: it is encrypted, or packed in an unusual way. Unpack the zip first.")
        if not entry.filename.endswith("/"):
            opener = functools.partial(archive.open, entry)
            yield Part(label, PurePosixPath(entry.filename), entry.compress_size, opener)


def _one_log(path: Path, found: Iterable[Part], warn: Callable[[str], None]) -> list[Part]:
    files = list(itertools.islice(found, MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(f"{path}: it holds more files than the limit of {MAX_FILES:,}. Name one log.")
    logs = defaultdict(list)
    for part in files:
        if not any(name.startswith((".", "appstatus_", "__MACOSX")) for name in part.path.parts):
            rolling = _ROLLING_PART.fullmatch(part.path.name)
            logs[str(part.path.parent / rolling[2] if rolling else part.path)].append(part)
    if not logs:
        raise InputError(f"{path}: it holds no event log. Run Spark with spark.eventLog.enabled=true.")
    if len(logs) == 1:
        return logs.popitem()[1]
    attempts = [match for name in logs if (match := _ATTEMPT.fullmatch(name))]
    if len(attempts) == len(logs) and len({match[1] for match in attempts}) == 1:
        last = max(attempts, key=lambda match: int(match[2]))
        warn(f"it holds {len(attempts)} attempts of one application. Only the last, {last[2]}, is read.")
        return logs[last[0]]
    examples = ", ".join(quote(PurePosixPath(name).name) for name in sorted(logs)[:3])
    raise InputError(f"{path}: it holds {len(logs)} logs or other files, such as {examples}. Name one log.")


def _in_order(parts: list[Part], warn: Callable[[str], None]) -> list[Part]:
    """A compacted part stands in for every part up to its number, unless those are all still there."""
    whole = sorted((part for part in parts if not part.is_compacted), key=lambda part: part.number)
    compacted = max((part for part in parts if part.is_compacted), key=lambda part: part.number, default=None)
    if (
        compacted
        and len({part.number for part in whole if part.number <= compacted.number}) < compacted.number
    ):
        warn("the log was compacted, so it has lost the tasks of finished jobs. Use one that was not.")
        whole = [compacted, *(part for part in whole if part.number > compacted.number)]
    elif whole and whole[0].number > 1:
        warn(
            f"the log starts at part {whole[0].number}, so earlier tasks are missing. Give the whole folder."
        )
    for before, after in itertools.pairwise(whole):
        if after.number == before.number:
            raise InputError(f"{after.label}: part {after.number} of the log is there twice. Keep one copy.")
        if after.number > before.number + 1:
            warn(f"part {before.number + 1} is missing, and its tasks with it. Copy the log again.")
    return whole or parts

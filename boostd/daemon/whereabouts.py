"""A running daemon leaves word of its state directory, for a `reset` whose config has since changed."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DEFAULT_STATE_DIRECTORY = Path("/var/lib/boostd")


@contextmanager
def leaving_word(config_path: Path, state_directory: Path) -> Iterator[None]:
    """Only a daemon that was killed leaves its word behind."""
    note = _note(config_path)
    with suppress(OSError):
        note.parent.mkdir(exist_ok=True)
        note.write_bytes(bytes(state_directory.absolute()))
    try:
        yield
    finally:
        forget(config_path)


def last_word(config_path: Path) -> Path | None:
    with suppress(OSError):
        if word := _note(config_path).read_bytes():
            return Path(os.fsdecode(word))
    return None


def forget(config_path: Path) -> None:
    with suppress(OSError):
        _note(config_path).unlink()


def usual_state_directory() -> Path:
    """systemd names the unit's own in STATE_DIRECTORY."""
    return Path(os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or DEFAULT_STATE_DIRECTORY)


def _note(config_path: Path) -> Path:
    runtime = "/run" if os.geteuid() == 0 else os.environ.get("XDG_RUNTIME_DIR", "/run")
    return Path(runtime, "boostd", hashlib.sha256(bytes(config_path.absolute())).hexdigest()[:16])

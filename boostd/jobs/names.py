"""Gives each job a name that no other has, and that it keeps for life, across restarts of boostd too."""

import hashlib
import json
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

_FORMAT = 1


def mark(text: str) -> str:
    """An ending that keeps a name apart from others."""
    return "~" + hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


class JobNames:
    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._by_identity = _load(file) if file else {}
        self._saved = dict(self._by_identity)

    def __contains__(self, identity: str) -> bool:
        return identity in self._by_identity

    def name(self, identity: str, wanted: str, folder: str) -> str:
        if identity not in self._by_identity:
            is_taken = wanted in self._by_identity.values()
            self._by_identity[identity] = wanted + mark(folder) if is_taken else wanted
        return self._by_identity[identity]

    def keep_only(self, identities: Collection[str]) -> None:
        self._by_identity = {key: name for key, name in self._by_identity.items() if key in identities}

    def save(self) -> None:
        """A failure matters only to jobs whose folders have the same name: a restart may rename them."""
        if self._file and self._by_identity != self._saved:
            with suppress(OSError):
                draft = self._file.with_suffix(".new")
                draft.write_text(json.dumps({"format": _FORMAT, "names": self._by_identity}))
                draft.replace(self._file)
                self._saved = dict(self._by_identity)


def _load(file: Path) -> dict[str, str]:
    try:
        return {identity: str(name) for identity, name in json.loads(file.read_bytes())["names"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}

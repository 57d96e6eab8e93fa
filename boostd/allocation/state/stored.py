"""The stored form of an allocator: a short JSON header, the raw arrays and a checksum."""

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, prod
from typing import Any

import numpy as np

from boostd.allocation.state.app_state import AppState, KnownApps
from boostd.allocation.state.columns import AppColumns
from boostd.errors import InputError, NewerStateError

_MAGIC = b"boostd-allocator"
# A column or group can come or go within a format: a missing one starts fresh, and an unknown one is skipped.
_FORMAT = 1
_PREFIX = struct.Struct("<16sHI")  # magic, format, length of the header
_CHECKSUM = struct.Struct("<I")
_FORMER_NAMES = {  # of parts and of single columns
    "tracker": "kalman",
    "delivery": "lag",
    "offers": "exploration",
    "studies": "forecasts",
    "tracker.loyalty": "kalman.retention",
    "curve_basis.grid_watts": "grid.watts",
}
# Where one of these groups is missing, its columns are in the group "all", under the applications' names.
_SPLIT_FROM_ALL = ("devices", "curves")


@dataclass(frozen=True, eq=False)
class Stored:
    groups: Mapping[str, KnownApps]
    """Each has its own columns, and its own applications."""
    clock_seconds: float
    rule: str
    rule_state: dict[str, Any]


def encode(stored: Stored) -> bytes:
    groups, arrays = {}, []
    for name, known_apps in stored.groups.items():
        layout = {
            key: (array.dtype.str, array.shape[:-1]) for key, array in known_apps.present.arrays.items()
        }
        groups[name] = {
            "present": known_apps.present.names,
            "departed": known_apps.departed.names,
            "columns": layout,
        }
        for columns in (known_apps.present, known_apps.departed):
            arrays += [columns.arrays[key].tobytes() for key in layout] if columns.names else []
    header = {
        "groups": groups,
        "clock_seconds": stored.clock_seconds,
        "rule": stored.rule,
        "rule_state": stored.rule_state,
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    pieces = [_PREFIX.pack(_MAGIC, _FORMAT, len(text)), text, *arrays]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join([*pieces, _CHECKSUM.pack(checksum)])


def decode(data: bytes, app_states: Mapping[str, AppState]) -> Stored:
    """The reverse of `encode`. `app_states` give the columns that this release has, as they start."""
    if len(data) < _PREFIX.size + _CHECKSUM.size or not data.startswith(_MAGIC):
        raise _damaged("it does not start as one does")
    _, version, header_bytes = _PREFIX.unpack_from(data)
    if version > _FORMAT:
        raise NewerStateError(
            f"the allocator's saved state is in format {version}, and this boostd reads up to {_FORMAT}. "
            "Upgrade boostd, or move the state aside to start afresh."
        )
    body = data[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise _damaged("its checksum is wrong")
    try:
        offset = _PREFIX.size + header_bytes
        header = json.loads(body[_PREFIX.size : offset])
        groups = {name: KnownApps(one.newcomers(()), one.newcomers(())) for name, one in app_states.items()}
        for name, group in header["groups"].items():
            start, heirs = offset, {*_SPLIT_FROM_ALL} - {*header["groups"]} if name == "all" else ()
            for heir in (name, *heirs):
                known_apps, offset = _read_group(app_states.get(heir), group, body, start)
                if heir in groups:
                    groups[heir] = known_apps
        clock_seconds = float(header["clock_seconds"])
        if offset != len(body) or not isfinite(clock_seconds) or "all" not in header["groups"]:
            raise ValueError("its header does not match its contents")
        return Stored(groups, clock_seconds, str(header["rule"]), dict(header["rule_state"]))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(str(error)) from error


def _read_group(
    app_state: AppState | None, group: dict[str, Any], body: bytes, offset: int
) -> tuple[KnownApps, int]:
    lists = []
    for names in (tuple(map(str, group[key])) for key in ("present", "departed")):
        lists.append(app_state.newcomers(names) if app_state else AppColumns(names, {}))
        offset = _fill(lists[-1], group["columns"], body, offset)
    return KnownApps(*lists), offset


def _fill(columns: AppColumns, layout: dict[str, Any], body: bytes, offset: int) -> int:
    """Read the columns' arrays from `offset`, and say where they end."""
    for stored_key, (dtype, rows) in layout.items():
        part, dot, name = stored_key.partition(".")
        key = _FORMER_NAMES.get(stored_key, _FORMER_NAMES.get(part, part) + dot + name)
        shape = (*rows, len(columns.names))
        array = np.frombuffer(body, dtype=dtype, count=prod(shape), offset=offset).reshape(shape)
        offset += array.nbytes
        if key in columns.arrays and columns.arrays[key].shape == shape:
            columns.arrays[key][...] = array
    return offset


def _damaged(cause: str) -> InputError:
    return InputError(f"the allocator's saved state is damaged: {cause}. Move it aside to start afresh.")

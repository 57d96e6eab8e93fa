"""Text and CSV files as people save them. docs/research/files.md describes the kinds.

Every fault in a file is an InputError that names the file, the line and the cause.
What is guessed or left out is logged as a warning.
"""

from boostd.formats.cells import clean_name
from boostd.formats.profile import Profile, profiles_to_trace
from boostd.formats.reader import read_curves, read_profiles, read_table
from boostd.formats.records import (
    Curves,
    CurveSet,
    Profiles,
    RankingRound,
    Rankings,
    Table,
    Trace,
    ValuationRound,
    Valuations,
)
from boostd.formats.text import decode_text, read_text
from boostd.formats.writer import write_csv, write_curves, write_profiles

__all__ = [
    "CurveSet",
    "Curves",
    "Profile",
    "Profiles",
    "RankingRound",
    "Rankings",
    "Table",
    "Trace",
    "ValuationRound",
    "Valuations",
    "clean_name",
    "decode_text",
    "profiles_to_trace",
    "read_curves",
    "read_profiles",
    "read_table",
    "read_text",
    "write_csv",
    "write_curves",
    "write_profiles",
]
